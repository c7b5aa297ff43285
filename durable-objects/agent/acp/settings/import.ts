/** What of a node is bound to its provider and claim, and so cannot move with its tables. */
import { agentObjectName, nodeList } from "../../../env.ts";
import type { Uses } from "../parts.ts";
import { roomIn } from "../peers/peer-key.ts";
import type { NodeSecrets } from "./keys.ts";
import { setDiscoverable } from "./provisioning.ts";

type Parts = Uses<"env" | "account" | "record" | "keys" | "peers">;

/** Makes imported tables this provider's own. Rooms and base URLs stay behind. */
export async function adoptImported(node: Parts, secrets: NodeSecrets): Promise<void> {
  if (!node.record.exists) return;
  node.record.settings = { ...node.record.settings, ...(await node.keys.adopted(secrets)), urls: [] };
  for (const peer of node.peers.all()) {
    if (peer.room || roomIn(peer.key) !== undefined) node.peers.remove(peer);
    else if (peer.forwardTo) node.peers.put({ ...peer, forwardTo: undefined });
  }
  await nodeList(node.env).put(agentObjectName(node.account.record), "", Number.MAX_SAFE_INTEGER);
  if (node.record.settings.discoverable) await setDiscoverable(node, true);
}
