/** Connecting to peers, choosing among them, and exchanging cards. */
import { buildCard } from "../../../../src/acp/card.ts";
import { invalid } from "../../../../src/acp/errors.ts";
import { parseLink } from "../../../../src/acp/link.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import { domainOf, nameOf } from "../../../../src/atp/mail.ts";
import { quote, Refusal } from "../../../../src/errors.ts";
import { toIso } from "../../../../src/time.ts";
import type { Env } from "../../../env.ts";
import { agentAt, roomAt } from "../../../env.ts";
import { reply, unwrap } from "../../../rpc/call.ts";
import { hostedProfile } from "../../../tenant/profile-cache.ts";
import { checkMaySend } from "../../../tenant/sender-check.ts";
import type { Cause } from "../messages/transmitter.ts";
import type { Uses } from "../parts.ts";
import { keyOfRoom, roomIn } from "./peer-key.ts";
import { type Peer, peerId } from "./peers.ts";

const MAX_PEERS = 1000;
const MAX_ROOMS = 50;
const LIST_BYTES = 4 * 1024 * 1024;

export interface Connection {
  target: { address: string } | { roomKey: string; link: string };
  name?: string | undefined;
  /** The address to and from which a room's frames are passed. Null ends that. */
  forwardTo?: string | null | undefined;
}

type Parts = Uses<"env" | "db" | "account" | "record" | "events" | "peers" | "transmitter">;

/** A peer that is not stored yet, unless it is known. */
export function peerFor(node: Uses<"record" | "peers">, key: string, link = `atp:${key}`): Peer {
  const now = Date.now();
  const counts = { connectedAt: now, lastAt: now, sent: 0, received: 0 };
  const name = roomIn(key) ? "room" : key;
  return (
    node.peers.withKey(key) ?? {
      n: node.record.marks.lastPeer + 1,
      key,
      name,
      link,
      connected: true,
      chosen: false,
      ...counts,
    }
  );
}

/** Stores a peer. At the limit, the quietest of those that the agent never chose makes way. */
export function keepPeer(node: Uses<"record" | "events" | "peers">, peer: Peer): Peer {
  if (node.peers.withKey(peer.key)) return node.peers.put(peer);
  const all = node.peers.all();
  const spare = all.length >= MAX_PEERS && all.filter(({ chosen }) => !chosen).sort((a, b) => a.lastAt - b.lastAt)[0];
  if (spare) node.peers.remove(spare);
  node.record.mark({ lastPeer: peer.n });
  node.events.addPeerEvent(peer, "connected");
  return node.peers.put(peer);
}

/** @param id A peer's id, or any ATP address, bare or as a link. */
export function peerNamed(node: Uses<"record" | "peers">, id: string, mayBeNew = false): Peer {
  const link = id.includes("@") ? parseLink(id) : undefined;
  const address = link && "address" in link ? link.address : undefined;
  const peer = address ? (mayBeNew ? peerFor(node, address) : node.peers.withKey(address)) : node.peers.withId(id);
  if (!peer) throw new Refusal("NOT_FOUND", `There is no peer ${quote(id)}. GET /peers lists them.`);
  return peer;
}

export function connectedPeers(node: Uses<"peers">): Peer[] {
  return node.peers.all().filter(({ connected }) => connected);
}

export function choosePeer(node: Uses<"record" | "peers">, id: string | undefined): Peer {
  if (id !== undefined) return peerNamed(node, id, true);
  const [only, ...others] = connectedPeers(node);
  if (!only) throw new Refusal("NOT_CONNECTED", "The node has no peer. POST a link to /peers/connect first.");
  if (others.length === 0) return only;
  throw new Refusal("AMBIGUOUS_PEER", `The node has ${others.length + 1} peers. Give peer_id, or use /peer/{id}/send.`);
}

export function peerView(node: Uses<"peers">, peer: Peer, withCard = true): JsonObject {
  const forwardTo = peer.forwardTo && node.peers.withKey(peer.forwardTo);
  return {
    id: peerId(peer),
    peer_id: peerId(peer),
    name: peer.name,
    link: peer.link,
    connected: peer.connected,
    connected_at: toIso(peer.connectedAt),
    messages_sent: peer.sent,
    messages_received: peer.received,
    ...(withCard && { agent_card: node.peers.cardOf(peer) }),
    ...(peer.room && { members: peer.room.members }),
    ...(forwardTo && { forward_to: peerId(forwardTo) }),
  };
}

export function listPeers(node: Uses<"peers">): JsonObject[] {
  let length = 0;
  return node.peers.all().map((peer) => {
    const view = peerView(node, peer, length < LIST_BYTES);
    length += JSON.stringify(view).length;
    return view;
  });
}

export function sendCard(
  node: Uses<"record" | "transmitter">,
  key: string,
  more: JsonObject,
  cause?: Cause,
): Promise<unknown> {
  return node.transmitter.send(
    key,
    {
      type: "acp.agent_card",
      card: buildCard(node.record.cardFacts, Date.now()),
      ...more,
    },
    cause,
  );
}

/** Sends our card and asks for theirs, which a node answers by itself. */
export async function askForCard(node: Uses<"record" | "peers" | "transmitter">, peer: Peer): Promise<void> {
  await sendCard(node, peer.key, { wants_card: true });
  node.peers.put({ ...peer, asked: true });
}

/** A card would only puzzle a plain ATP agent, so it goes unasked only to an agent that we know to have a node. */
async function hasNodeHere(env: Env, address: string): Promise<boolean> {
  const profile = await hostedProfile(env, domainOf(address));
  if (!profile) return false;
  const agent = agentAt(env, { claim: profile.claim, name: nameOf(address) });
  return (await agent.acp({ operation: "exists", credential: { kind: "vouched" }, args: [] })) === true;
}

async function enterRoom(node: Uses<"env" | "account" | "record">, roomKey: string, peer: Peer): Promise<Peer> {
  checkMaySend(await node.account.profile());
  const { claim, name } = node.account.record;
  const joiner = {
    name: node.record.address,
    card: buildCard(node.record.cardFacts, Date.now()),
    agent: { claim, name },
  };
  const answer = await reply(() => roomAt(node.env, roomKey).join(joiner));
  if ("problem" in answer && answer.problem.error === "UNKNOWN_ROOM") {
    throw new Refusal("NOT_FOUND", answer.problem.detail);
  }
  const { fingerprint } = unwrap(answer);
  const room = peer.room?.fingerprint === fingerprint ? peer.room : { fingerprint, cursor: 0, members: [] };
  return { ...peer, room };
}

function checkRoomFor(node: Uses<"record" | "peers">, { target, forwardTo }: Connection, key: string): void {
  const chosen = node.peers.all().filter((peer) => peer.chosen && peer.key !== key && peer.key !== forwardTo);
  if (chosen.length + (forwardTo ? 2 : 1) > MAX_PEERS) throw invalid(`The node has its limit of ${MAX_PEERS} peers.`);
  if ("roomKey" in target && chosen.filter(({ room }) => room).length >= MAX_ROOMS) {
    throw invalid(`The node is in its limit of ${MAX_ROOMS} rooms. DELETE /peers/{id} leaves one.`);
  }
  if (key === node.record.address || forwardTo === node.record.address) throw invalid("A node cannot be its own peer.");
  if (!forwardTo) return;
  if (!("roomKey" in target)) throw invalid("forward_to goes with a room's link.");
  const taken = node.peers.withKey(node.peers.withKey(forwardTo)?.forwardTo ?? key);
  if (taken?.connected && taken.key !== key) throw invalid(`${forwardTo} is already forwarded to ${peerId(taken)}.`);
}

/** Forwarding always joins two peers, in both directions. */
function unpair(node: Uses<"peers">, key: string): void {
  for (const peer of node.peers.all()) {
    if (peer.forwardTo && (peer.key === key || peer.forwardTo === key))
      node.peers.put({ ...peer, forwardTo: undefined });
  }
}

export async function connect(node: Parts, connection: Connection): Promise<JsonObject> {
  const { target, name, forwardTo } = connection;
  const key = "address" in target ? target.address : keyOfRoom(target.roomKey);
  checkRoomFor(node, connection, key);
  const known = node.peers.withKey(key);
  const found =
    "address" in target ? peerFor(node, key) : await enterRoom(node, target.roomKey, peerFor(node, key, target.link));
  node.db.transaction(() => {
    keepPeer(node, { ...found, name: name ?? found.name, connected: true, chosen: true });
    if (known?.connected === false) node.events.addPeerEvent(found, "connected");
    if (forwardTo !== undefined) unpair(node, key);
    if (!forwardTo) return;
    unpair(node, forwardTo);
    keepPeer(node, { ...peerFor(node, forwardTo), chosen: true, forwardTo: key });
    node.peers.put({ ...peerFor(node, key), forwardTo });
  });
  if (!known && "address" in target) {
    await reply(async () => (await hasNodeHere(node.env, key)) && askForCard(node, peerFor(node, key)));
  }
  return { ...peerView(node, peerFor(node, key)), already_connected: known?.connected === true };
}

/** If the room does not hear of it now, it finds out when it next has something for us. */
export async function leaveRoom(node: Uses<"env" | "record">, { key }: Peer): Promise<void> {
  const room = roomIn(key);
  if (room) await reply(() => roomAt(node.env, room).leave(node.record.address));
}

/** Call it inside a transaction. */
export function removePeer(node: Uses<"events" | "peers">, peer: Peer): void {
  unpair(node, peer.key);
  node.peers.remove(peer);
  node.events.addPeerEvent(peer, "disconnected");
}

export async function disconnect(node: Parts, id: string): Promise<void> {
  const peer = peerNamed(node, id);
  await leaveRoom(node, peer);
  node.db.transaction(() => removePeer(node, peer));
}
