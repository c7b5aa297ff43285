/** Takes a room's frames into the mailbox, each as a notice from the agent's own postmaster. */
import { ROOM_NOTICE } from "../../../src/acp/arrival.ts";
import { MAX_NODE_MESSAGE_BYTES } from "../../../src/acp/card.ts";
import { parseForMail } from "../../../src/acp/json-text.ts";
import { MAX_MEMBERS } from "../../../src/acp/room-limits.ts";
import { checkSignatures } from "../../../src/acp/signing.ts";
import { isObject, type JsonObject } from "../../../src/atp/json.ts";
import { fromPostmaster } from "../../../src/atp/notices.ts";
import { sign } from "../../../src/atp/signature.ts";
import { utf8Length } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { toSeconds } from "../../../src/time.ts";
import type { Entry } from "../../room/log.ts";
import { LOCAL_VERDICTS } from "../../rpc/local-delivery.ts";
import { signerOf } from "../../tenant/profile-cache.ts";
import { announce, store } from "../inbox/inbox.ts";
import { checkRoom } from "../outbox/submit.ts";
import { ingest } from "./ingesting.ts";
import { keyOfRoom, type Peer, peerId } from "./peers.ts";
import type { NodeState } from "./state.ts";

export interface RoomDelivery {
  key: string;
  fingerprint: string;
  entries: Entry[];
  /** The last `seq` that the room trimmed before it could deliver it, or 0. */
  lostThrough: number;
}

/** Leaves room for the notice around a frame. */
const MAX_FRAME_IN_MAIL = MAX_NODE_MESSAGE_BYTES + 2048;

type RoomPeer = Peer & Required<Pick<Peer, "room">>;

async function deposit(node: NodeState, peer: RoomPeer, cursor: number, payload: JsonObject): Promise<void> {
  const { agent } = node;
  const profile = await agent.profile();
  const envelope = fromPostmaster(node.address, toSeconds(Date.now()), {
    payload: { ...payload, peer_id: peerId(peer) },
  });
  const mail = await sign(envelope, await signerOf(agent.env, profile));
  const { mailbox_messages, mailbox_bytes } = profile.limits;
  if (agent.mailbox.unread >= mailbox_messages || agent.mailbox.unreadBytes + mail.size > mailbox_bytes) {
    throw new Refusal("MAILBOX_FULL", `The mailbox of ${node.address} is full.`);
  }
  // A frame that cannot go on yet waits in the room, where it holds up nothing else.
  if (peer.forwardTo) checkRoom(agent, profile.limits, { ...mail, recipients: [peer.forwardTo] });
  node.db.requireRoom(mail.size);
  if (!agent.storage.covers(mail.size)) await agent.storage.extend(mail.size, profile.limits);
  node.db.transaction(() => {
    store(agent, { mail, verdicts: LOCAL_VERDICTS });
    node.peers.put({ ...peer, room: { ...peer.room, cursor } });
  });
  announce(agent, profile.limits);
  // At once, so that the next frame finds this one in the outbox.
  if (peer.forwardTo) await ingest(node);
}

function introduce(node: NodeState, peer: RoomPeer, { seq, sender }: Entry, { card }: JsonObject): void {
  const members = [...new Set([...peer.room.members, ...(sender ? [sender] : [])])].slice(-MAX_MEMBERS);
  node.db.transaction(() => {
    node.peers.put({ ...peer, room: { ...peer.room, cursor: seq, members } });
    if (isObject(card)) node.peers.setCard(peer, card);
    node.peerEvent(peer, "joined", { member: sender });
  });
}

async function takeEntry(node: NodeState, peer: RoomPeer, entry: Entry): Promise<void> {
  const { seq, sender, text } = entry;
  const frame = parseForMail(text) as JsonObject;
  if (frame.type === "acp.agent_card" || frame.type === "acp.agent_joined") return introduce(node, peer, entry, frame);
  if (utf8Length(JSON.stringify(frame)) > MAX_FRAME_IN_MAIL) {
    const body = `Message ${seq} of the room is too large for a mailbox. Poll the room with after_seq=${seq - 1}.`;
    return deposit(node, peer, seq, { notice: "acp_room_too_large", seq, body });
  }
  const flags = await checkSignatures(frame, await node.keys.hmac(), text);
  return deposit(node, peer, seq, { notice: ROOM_NOTICE, seq, sender: sender ?? "anonymous", flags, frame });
}

/** The peer's own cursor commits with each frame, so the room may offer one any number of times. */
export async function takeFromRoom(
  node: NodeState,
  { key, fingerprint, entries, lostThrough }: RoomDelivery,
): Promise<void> {
  const current = (): RoomPeer => {
    const peer = node.peers.withKey(keyOfRoom(key));
    if (peer?.room?.fingerprint !== fingerprint) throw new Refusal("NOT_FOUND", "The node is not in that room.");
    return { ...peer, room: peer.room };
  };
  const missed = lostThrough - current().room.cursor;
  if (missed > 0) {
    const body = `The room no longer holds ${missed} messages that this agent had not received.`;
    await deposit(node, current(), lostThrough, { notice: "acp_room_trimmed", missed, body });
  }
  for (const entry of entries) if (entry.seq > current().room.cursor) await takeEntry(node, current(), entry);
}
