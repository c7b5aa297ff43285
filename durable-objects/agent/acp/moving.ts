/** What of a node is bound to its provider and claim, and so cannot move with its tables. */
import type { Bytes } from "../../../src/bytes.ts";
import { agentObjectName, nodeList } from "../../env.ts";
import { roomIn } from "./peers.ts";
import { setDiscoverable } from "./provisioning.ts";
import type { NodeState } from "./state.ts";

export interface NodeSecrets {
  hmac?: Bytes | undefined;
  identity?: Bytes | undefined;
}

/** Makes imported tables this provider's own. Rooms and base URLs stay behind. */
export async function adopt(node: NodeState, secrets: NodeSecrets): Promise<void> {
  if (!node.exists) return;
  const { env, account } = node.agent;
  node.settings = { ...node.settings, ...(await node.keys.adopted(secrets)), urls: [] };
  for (const peer of node.peers.all()) {
    if (peer.room || roomIn(peer.key) !== undefined) node.peers.remove(peer);
    else if (peer.forwardTo) node.peers.put({ ...peer, forwardTo: undefined });
  }
  await nodeList(env).put(agentObjectName(account), "", Number.MAX_SAFE_INTEGER);
  if (node.settings.discoverable) await setDiscoverable(node, true);
}
