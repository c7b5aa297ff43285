/** What of a node lets someone act as its agent, or see its mail. */
import type { AcpAccess } from "../../../../src/provider/access.ts";
import type { Uses } from "../parts.ts";
import { leaveRoom, removePeer } from "../peers/connections.ts";
import { roomIn } from "../peers/peer-key.ts";
import { type Peer, peerId } from "../peers/peers.ts";

function roomsOf(node: Uses<"peers">): Peer[] {
  return node.peers.all().filter(({ key }) => roomIn(key) !== undefined);
}

export function nodeAccess(node: Uses<"record" | "peers">): AcpAccess | null {
  if (!node.record.exists) return null;
  const { urls, hmac } = node.record.settings;
  return {
    urls: urls.map(({ id, created_at }) => ({ id, created_at })),
    hmac: hmac !== undefined,
    rooms: roomsOf(node)
      .filter(({ connected }) => connected)
      .map((room) => ({ id: peerId(room), name: room.name, forward_to: room.forwardTo ?? null })),
  };
}

export function revokeAllUrls(node: Uses<"watchers" | "record">): void {
  if (!node.record.exists) return;
  node.record.settings = { ...node.record.settings, urls: [] };
  node.watchers.dismiss();
}

/**
 * Every pairing has a room at one end, so leaving the rooms ends all forwarding. The identity key is replaced rather
 * than removed, or the node would send unsigned frames from then on. Tasks, the card and other peers stay.
 */
export async function endNodeAccess(
  node: Uses<"env" | "db" | "watchers" | "record" | "keys" | "events" | "peers">,
): Promise<void> {
  if (!node.record.exists) return;
  const keys = await node.keys.changed({}, { identity: node.record.settings.identity !== undefined });
  const rooms = roomsOf(node);
  node.db.transaction(() => {
    node.record.settings = { ...node.record.settings, ...keys };
    for (const room of rooms) removePeer(node, room);
    revokeAllUrls(node);
  });
  await Promise.all(rooms.map((room) => leaveRoom(node, room)));
}
