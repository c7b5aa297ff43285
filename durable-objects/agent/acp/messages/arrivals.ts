/** Reads a piece of mail as an ACP frame, and works out which peer it is from. */
import type { Arrival, Message } from "../../../../src/acp/arrival.ts";
import { arrivalOf, messageIn } from "../../../../src/acp/arrival.ts";
import { checkSignatures } from "../../../../src/acp/signing.ts";
import { MAX_MESSAGE_BYTES } from "../../../../src/atp/envelope.ts";
import { envelopeOf } from "../../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../../src/atp/stored-message.ts";
import { utf8Length } from "../../../../src/bytes.ts";
import { toIso } from "../../../../src/time.ts";
import type { Uses } from "../parts.ts";
import { peerId } from "../peers/peers.ts";
import type { Party } from "../tasks/tasks.ts";
import { isParty } from "../tasks/transitions.ts";

export function arrivalIn(node: Uses<"account">, stored: StoredMessage): Arrival {
  const envelope = envelopeOf(stored);
  // As JSON, CBOR can grow sixfold, and then fits in no row of events or tasks.
  const fits = !envelope.cbor || utf8Length(JSON.stringify(envelope.payload)) <= MAX_MESSAGE_BYTES;
  const body = `This message is too large as JSON. Read the mailbox with after_id=${stored.id - 1}.`;
  const payload = fits ? envelope.payload : { notice: "acp_too_large", body };
  return arrivalOf({ ...envelope, payload }, node.account.address.domain);
}

/** The key under which an arrival's id is remembered. That of a room that we have left is its peer's id. */
export function sourceOf(node: Uses<"peers">, { room, sender }: Arrival): string {
  return room === undefined ? sender : (node.peers.withId(room)?.key ?? room);
}

export function partyOf(node: Uses<"peers">, arrival: Arrival): Party {
  const key = sourceOf(node, arrival);
  const peer = node.peers.withKey(key);
  return { key, peerId: peer ? peerId(peer) : key, member: arrival.room === undefined ? undefined : arrival.sender };
}

export async function checkedMessage(
  node: Uses<"keys">,
  arrival: Arrival,
  { receivedAt }: StoredMessage,
): Promise<Message> {
  const flags = arrival.flags ?? (await checkSignatures(arrival.frame, await node.keys.hmac()));
  return { ...messageIn(arrival, toIso(receivedAt)), ...flags };
}

/** Only a task's other party can have a message count as part of it. */
export function attributed(node: Uses<"tasks">, { task_id, ...message }: Message, from: Party): Message {
  const task = typeof task_id === "string" ? node.tasks.get(task_id) : undefined;
  const field = task && isParty(task, from) ? "task_id" : "_ignored_task_id";
  return { ...message, peer_id: from.peerId, ...(task_id !== undefined && { [field]: task_id }) };
}
