import { type Admin, domainPath } from "../../client/admin/admin.ts";
import { sumOf, type Tally } from "../../provider/usage.ts";
import { pagesOf } from "./paging.ts";

const NAMES: Record<string, string> = { unread: "unread messages", queued: "queued messages" };

/** What deleting a domain would remove, such as "agents: 2, devices: 0". */
export async function contentsOf(admin: Admin, domain: string): Promise<string> {
  let removes: Tally = {};
  for await (const page of pagesOf<{ removes: Tally }>(admin, `${domainPath(domain)}/contents`)) {
    removes = sumOf(removes, page.removes);
  }
  return Object.entries(removes)
    .map(([name, count]) => `${NAMES[name] ?? name}: ${count}`)
    .join(", ");
}
