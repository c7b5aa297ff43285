/** The last stage of changing a secret: what the bridge holds sealed. */
import { directoryOf, type Env } from "../../../durable-objects/env.ts";
import { bridgeOf } from "../../../durable-objects/rpc/bridge.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import type { Resealed } from "../acp/resealing.ts";

/** Begins the cursors of this stage. The Directory's cursor and a fleet's follow, with a space between. */
export const BRIDGE_CURSOR = "bridge:";
const CLAIMS_PER_PAGE = 100;

export async function resealBridge(env: Env, cursor = BRIDGE_CURSOR): Promise<Resealed> {
  const result: Resealed = { resealed: 0, failed: [], next: null };
  if (!env.BRIDGE) return result;
  if (cursor === BRIDGE_CURSOR) {
    const answer = await reply(() => bridgeOf(env).resealOwnKey());
    if ("value" in answer) result.resealed += answer.value;
    else result.failed.push({ domain: "(the bridge)", claim: "", detail: answer.problem.detail });
  }
  const [afterClaim = "", afterDevice = ""] = cursor.slice(BRIDGE_CURSOR.length).split(" ");
  const page = await directoryOf(env).list({ cursor: afterClaim, limit: CLAIMS_PER_PAGE });
  const domains = new Map(page.items.map(({ claim, domain }) => [claim, domain]));
  const { resealed, failed, next } = await bridgeOf(env).resealDevices([...domains.keys()], afterDevice);
  result.resealed += resealed;
  result.failed.push(...failed.map((failure) => ({ domain: domains.get(failure.claim) ?? "", ...failure })));
  if (!next) return { ...result, next: page.next && BRIDGE_CURSOR + page.next };
  const done = page.items[next.index - 1];
  return { ...result, next: `${BRIDGE_CURSOR}${done ? `${done.domain}/${done.claim}` : afterClaim} ${next.after}` };
}
