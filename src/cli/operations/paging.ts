import type { Admin } from "../../client/admin/admin.ts";
import type { Call } from "../../client/transport/transport.ts";

export type Paged<Answer> = Answer & { next: string | null };

/** Each page of a GET route whose answer has `next`. */
export async function* pagesOf<Page>(
  admin: Admin,
  path: string,
  query: Call["query"] = {},
): AsyncGenerator<Paged<Page>> {
  let cursor: string | undefined;
  do {
    const page = await admin.call<Paged<Page>>("GET", path, { query: { ...query, cursor } });
    yield page;
    cursor = page.next ?? undefined;
  } while (cursor);
}

/** The first `limit` items of a paged list, whose answers hold them in `field`. */
export async function firstOf<Item>(
  admin: Admin,
  path: string,
  field: string,
  query: Call["query"] & { limit: number },
): Promise<Item[]> {
  const items: Item[] = [];
  for await (const page of pagesOf<Record<string, Item[]>>(admin, path, query)) {
    items.push(...(page[field] ?? []));
    if (items.length >= query.limit) break;
  }
  return items.slice(0, query.limit);
}
