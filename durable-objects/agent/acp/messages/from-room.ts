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
import { recordBytes } from "../../quota/records.ts";
import { copyBytes, partyOfPeer } from "../charges.ts";
import type { Uses } from "../parts.ts";
import { keyOfRoom } from "../peers/peer-key.ts";
import { type Peer, peerId } from "../peers/peers.ts";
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
  | "ledger"
  | "capacity"
  | "mailbox"
  | "inbox"
  | "record"
  | "keys"
  | "events"
  | "peers"
  | "seen"
  | "tasks"
  | "pending"
  | "transmitter"
>;

async function storeNotice(node: Parts, peer: RoomPeer, cursor: number, payload: JsonObject): Promise<void> {
  const profile = await node.account.profile();
  const envelope = fromPostmaster(node.record.address, toSeconds(Date.now()), {
    payload: { ...payload, peer_id: peerId(peer) },
  });
  const mail = await sign(envelope, await node.account.signer(profile));
  const party = partyOfPeer(node.account, peer.key);
  const bytes = mail.size + recordBytes(mail.nonce, [mail.sender]) + copyBytes(mail.size);
  // A frame that has no room, here or on its way on, waits in the room, where it holds up nothing else.
  await node.ledger.withRoom(profile, { party, bytes }, () => {
    node.capacity.checkMailbox(profile.limits, party, mail.size);
    if (peer.forwardTo) node.capacity.checkOutbox(profile.limits, party, { ...mail, recipients: [peer.forwardTo] });
    node.db.transaction(() => {
      node.inbox.storeNotices([mail], { party });
      node.peers.put({ ...peer, room: { ...peer.room, cursor } });
    });
    // A frame that is forwarded needs that room for its place in the outbox.
    if (!peer.forwardTo) node.pending.set(node.mailbox.lastId, party, copyBytes(mail.size));
    node.inbox.announce(profile.limits);
  });
  // At once, so that the next frame finds this one in the outbox.
  if (peer.forwardTo) await ingest(node);
}

async function introduce(
  node: Uses<"db" | "account" | "ledger" | "events" | "peers">,
  peer: RoomPeer,
  { seq, sender, text }: Entry,
  { card }: JsonObject,
): Promise<void> {
  const members = [...new Set([...peer.room.members, ...(sender ? [sender] : [])])].slice(-MAX_MEMBERS);
  const party = partyOfPeer(node.account, peer.key);
  const write = (): void => {
    node.peers.put({ ...peer, room: { ...peer.room, cursor: seq, members } });
    if (isObject(card)) node.peers.setCard(peer, card);
    node.events.causedBy(party, () => node.events.addPeerEvent(peer, "joined", { member: sender }));
  };
  await node.ledger.withRoom(await node.account.profile(), { party, bytes: copyBytes(text.length) }, () =>
    node.db.transaction(write),
  );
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
