/** The agent's mailbox as ACP messages. To receive them is to acknowledge them. */
import { type Arrival, arrivalOf, isControl, type Message, messageIn } from "../../../src/acp/arrival.ts";
import { isoTime } from "../../../src/acp/ids.ts";
import { textOf } from "../../../src/acp/parts.ts";
import { checkSignatures } from "../../../src/acp/signing.ts";
import { MAX_MESSAGE_BYTES } from "../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { envelopeOf } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { utf8Length } from "../../../src/bytes.ts";
import { reply } from "../../rpc/call.ts";
import { acknowledge } from "../inbox/retention.ts";
import { peerId } from "./peers.ts";
import type { NodeState } from "./state.ts";
import { isParty } from "./task-changes.ts";
import type { Party } from "./tasks.ts";

export const PRIORITIES = ["critical", "high", "normal", "low"] as const;
const PAGE = 1000;
/** Of the answer, which repeats a text three times. One too large for RPC would be lost, being acknowledged. */
const PAGE_LENGTH = 4 * 1024 * 1024;
/** How far one call looks for a message among frames that are not any. */
const MAX_PAGES = 20;

export function arrivalIn(node: NodeState, stored: StoredMessage): Arrival {
  const envelope = envelopeOf(stored);
  // As JSON, CBOR can grow sixfold, and then fits in no row of events or tasks.
  const fits = !envelope.cbor || utf8Length(JSON.stringify(envelope.payload)) <= MAX_MESSAGE_BYTES;
  const body = `This message is too large as JSON. Read the mailbox with after_id=${stored.id - 1}.`;
  const payload = fits ? envelope.payload : { notice: "acp_too_large", body };
  return arrivalOf({ ...envelope, payload }, node.agent.address.domain);
}

/** The key under which an arrival's id is remembered. That of a room that we have left is its peer's id. */
export function sourceOf(node: NodeState, { room, sender }: Arrival): string {
  return room === undefined ? sender : (node.peers.withId(room)?.key ?? room);
}

export function partyOf(node: NodeState, arrival: Arrival): Party {
  const key = sourceOf(node, arrival);
  const peer = node.peers.withKey(key);
  return { key, peerId: peer ? peerId(peer) : key, member: arrival.room === undefined ? undefined : arrival.sender };
}

export async function checkedMessage(
  node: NodeState,
  arrival: Arrival,
  { receivedAt }: StoredMessage,
): Promise<Message> {
  const flags = arrival.flags ?? (await checkSignatures(arrival.frame, await node.keys.hmac()));
  return { ...messageIn(arrival, isoTime(receivedAt)), ...flags };
}

/** Only a task's other party can have a message count as part of it. */
export function attributed(node: NodeState, { task_id, ...message }: Message, from: Party): Message {
  const task = typeof task_id === "string" ? node.tasks.get(task_id) : undefined;
  const field = task && isParty(task, from) ? "task_id" : "_ignored_task_id";
  return { ...message, peer_id: from.peerId, ...(task_id !== undefined && { [field]: task_id }) };
}

async function readable(node: NodeState, stored: StoredMessage): Promise<JsonObject | undefined> {
  const arrival = arrivalIn(node, stored);
  const record = node.seen.received(arrival.messageId, sourceOf(node, arrival));
  if (isControl(arrival.frame) || (record && (record.mailboxId !== stored.id || record.forwarded))) return undefined;
  const message = attributed(node, await checkedMessage(node, arrival, stored), partyOf(node, arrival));
  const text = textOf(message.parts);
  return {
    ...message,
    ...(text !== undefined && { text }),
    id: message.message_id,
    mailbox_id: stored.id,
    received_at: isoTime(stored.receivedAt),
    raw: arrival.frame,
  };
}

function urgency({ priority }: JsonObject): number {
  return PRIORITIES.indexOf(PRIORITIES.find((known) => known === priority) ?? "normal");
}

/** Frames that are not messages are acknowledged even by a call that only looks, if no message is before them. */
async function takePage(node: NodeState, limit: number, consume: boolean): Promise<JsonObject[]> {
  const { mailbox } = node.agent;
  const messages: JsonObject[] = [];
  let [through, length] = [0, 0];
  for (const stored of mailbox.read(undefined, PAGE).messages) {
    if (stored.id > node.marks.ingested) break;
    const message = await readable(node, stored);
    if (message && (messages.length >= limit || length >= PAGE_LENGTH)) break;
    if (message) {
      messages.push(message);
      length += JSON.stringify(message).length;
    }
    if (consume || messages.length === 0) through = stored.id;
  }
  mailbox.acknowledge(through);
  return messages;
}

/** The oldest unread messages, the most urgent of them first. */
export async function receiveMessages(node: NodeState, limit: number, consume: boolean): Promise<JsonObject[]> {
  const { mailbox } = node.agent;
  const before = mailbox.acknowledged;
  let messages: JsonObject[] = [];
  for (
    let pages = 0;
    pages < MAX_PAGES && messages.length === 0 && mailbox.acknowledged < node.marks.ingested;
    pages++
  ) {
    messages = await takePage(node, limit, consume);
  }
  // The messages are acknowledged by now, so nothing may fail the call.
  if (mailbox.acknowledged > before) await reply(() => acknowledge(node.agent, mailbox.acknowledged));
  return messages.sort((one, other) => urgency(one) - urgency(other));
}
