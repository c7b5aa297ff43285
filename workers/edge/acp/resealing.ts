/** A stage of changing the master secret: the nodes' HMAC secrets and Ed25519 keys. */
import type { Env } from "../../../durable-objects/env.ts";
import { nodeList } from "../../../durable-objects/env.ts";
import { nodeAt } from "../../../durable-objects/rpc/acp-node.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";

/** Begins the cursors of this stage. No claim's cursor has a colon. */
export const NODE_CURSOR = "acp:";
const NODES_PER_PAGE = 200;

export interface Resealed {
  resealed: number;
  failed: { domain: string; claim: string; detail: string }[];
  next: string | null;
}

export async function resealNodes(env: Env, cursor = NODE_CURSOR): Promise<Resealed> {
  const page = await nodeList(env).list({ cursor: cursor.slice(NODE_CURSOR.length), limit: NODES_PER_PAGE });
  const result: Resealed = { resealed: 0, failed: [], next: page.next && NODE_CURSOR + page.next };
  const resealing = page.items.map(async ({ name: entry, value: domain }) => {
    const [claim = "", name = ""] = entry.split("/");
    const answer = await reply(() => nodeAt(env, { claim, name }, { kind: "tenant" }).reseal());
    if ("value" in answer) result.resealed += answer.value;
    else if (answer.problem.error !== "NOT_FOUND") {
      result.failed.push({ domain, claim, detail: `The ACP node of ${name}: ${answer.problem.detail}` });
    }
  });
  await Promise.all(resealing);
  return result;
}
