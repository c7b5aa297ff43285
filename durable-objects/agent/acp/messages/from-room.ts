/** Takes a room's frames into the mailbox, each as a notice from the agent's own postmaster. */
import { ROOM_NOTICE } from "../../../../src/acp/arrival.ts";
import { MAX_NODE_MESSAGE_BYTES } from "../../../../src/acp/card.ts";
import { parseForMail } from "../../../../src/acp/json-text.ts";
import { MAX_MEMBERS } from "../../../../src/acp/room-limits.ts";
import { checkSignatures } from "../../../../src/acp/signing.ts";
import { isObject, type JsonObject } from "../../../../src/atp/json.ts";
import { fromPostmaster } from "../../../../src/atp/notices.ts";
import { sign } from "../../../../src/atp/signature.ts";
import { utf8Length } from "../../../../src/bytes.ts";
import { Refusal } from "../../../../src/errors.ts";
import { toSeconds } from "../../../../src/time.ts";
import type { Entry } from "../../../room/log.ts";
import { checkOutboxRoom } from "../../quota/capacity.ts";
import type { Uses } from "../parts.ts";
import { keyOfRoom, type Peer, peerId } from "../peers/peers.ts";
import { ingest } from "./ingest.ts";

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

type Parts = Uses<
  | "db"
  | "alarm"
  | "account"
  | "storage"
  | "mailbox"
  | "inbox"
  | "queue"
  | "record"
  | "keys"
  | "events"
  | "peers"
  | "seen"
  | "tasks"
  | "transmitter"
>;

async function storeNotice(node: Parts, peer: RoomPeer, cursor: number, payload: JsonObject): Promise<void> {
  const profile = await node.account.profile();
  const envelope = fromPostmaster(node.record.address, toSeconds(Date.now()), {
    payload: { ...payload, peer_id: peerId(peer) },
  });
  const mail = await sign(envelope, await node.account.signer(profile));
  const { mailbox_messages, mailbox_bytes } = profile.limits;
  if (node.mailbox.unread >= mailbox_messages || node.mailbox.unreadBytes + mail.size > mailbox_bytes) {
    throw new Refusal("MAILBOX_FULL", `The mailbox of ${node.record.address} is full.`);
  }
  // A frame that cannot go on yet waits in the room, where it holds up nothing else.
  if (peer.forwardTo) checkOutboxRoom(node.queue.own, profile.limits, { ...mail, recipients: [peer.forwardTo] });
  node.db.requireRoom(mail.size);
  if (!node.storage.covers(mail.size)) await node.storage.extend(mail.size, profile.limits);
  node.db.transaction(() => {
    node.inbox.storeNotices([mail]);
    node.peers.put({ ...peer, room: { ...peer.room, cursor } });
  });
  node.inbox.announce(profile.limits);
  // At once, so that the next frame finds this one in the outbox.
  if (peer.forwardTo) await ingest(node);
}

function introduce(
  node: Uses<"db" | "events" | "peers">,
  peer: RoomPeer,
  { seq, sender }: Entry,
  { card }: JsonObject,
): void {
  const members = [...new Set([...peer.room.members, ...(sender ? [sender] : [])])].slice(-MAX_MEMBERS);
  node.db.transaction(() => {
    node.peers.put({ ...peer, room: { ...peer.room, cursor: seq, members } });
    if (isObject(card)) node.peers.setCard(peer, card);
    node.events.addPeerEvent(peer, "joined", { member: sender });
  });
}

async function takeEntry(node: Parts, peer: RoomPeer, entry: Entry): Promise<void> {
  const { seq, sender, text } = entry;
  const frame = parseForMail(text) as JsonObject;
  if (frame.type === "acp.agent_card" || frame.type === "acp.agent_joined") return introduce(node, peer, entry, frame);
  if (utf8Length(JSON.stringify(frame)) > MAX_FRAME_IN_MAIL) {
    const body = `Message ${seq} of the room is too large for a mailbox. Poll the room with after_seq=${seq - 1}.`;
    return storeNotice(node, peer, seq, { notice: "acp_room_too_large", seq, body });
  }
  const flags = await checkSignatures(frame, await node.keys.hmac(), text);
  return storeNotice(node, peer, seq, { notice: ROOM_NOTICE, seq, sender: sender ?? "anonymous", flags, frame });
}

/** The peer's own cursor commits with each frame, so the room may offer one any number of times. */
export async function takeFromRoom(
  node: Parts,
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
    await storeNotice(node, current(), lostThrough, { notice: "acp_room_trimmed", missed, body });
  }
  for (const entry of entries) if (entry.seq > current().room.cursor) await takeEntry(node, current(), entry);
}
