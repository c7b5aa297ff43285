/** The agent's mailbox as ACP messages. To receive them is to acknowledge them. */
import { isControl, PRIORITIES } from "../../../../src/acp/arrival.ts";
import { textOf } from "../../../../src/acp/parts.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import type { StoredMessage } from "../../../../src/atp/stored-message.ts";
import { toIso } from "../../../../src/time.ts";
import { reply } from "../../../rpc/call.ts";
import type { Uses } from "../parts.ts";
import { arrivalIn, attributed, checkedMessage, partyOf, sourceOf } from "./arrivals.ts";

const PAGE = 1000;
/** Of the answer, which repeats a text three times. One too large for RPC would be lost, being acknowledged. */
const PAGE_LENGTH = 4 * 1024 * 1024;
/** How far one call looks for a message among frames that are not any. */
const MAX_PAGES = 20;

type Parts = Uses<"account" | "mailbox" | "inbox" | "record" | "keys" | "peers" | "seen" | "tasks">;

async function readable(node: Parts, stored: StoredMessage): Promise<JsonObject | undefined> {
  const arrival = arrivalIn(node, stored);
  const record = node.seen.received(arrival.messageId, sourceOf(node, arrival));
  const isMessage = !isControl(arrival.frame) || record?.holdsArtifact;
  if (!isMessage || (record && (record.mailboxId !== stored.id || record.forwarded))) return undefined;
  const message = attributed(node, await checkedMessage(node, arrival, stored), partyOf(node, arrival));
  const text = textOf(message.parts);
  return {
    ...message,
    ...(text !== undefined && { text }),
    id: message.message_id,
    mailbox_id: stored.id,
    received_at: toIso(stored.receivedAt),
    raw: arrival.frame,
  };
}

function urgency({ priority }: JsonObject): number {
  return PRIORITIES.indexOf(PRIORITIES.find((known) => known === priority) ?? "normal");
}

/** Frames that are not messages are acknowledged even by a call that only looks, if no message is before them. */
async function takePage(node: Parts, limit: number, consume: boolean): Promise<JsonObject[]> {
  const { mailbox } = node;
  const messages: JsonObject[] = [];
  let [through, length] = [0, 0];
  for (const stored of mailbox.read(undefined, PAGE).messages) {
    if (stored.id > node.record.marks.ingested) break;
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
export async function receiveMessages(node: Parts, limit: number, consume: boolean): Promise<JsonObject[]> {
  const { mailbox } = node;
  const before = mailbox.acknowledged;
  let messages: JsonObject[] = [];
  for (
    let pages = 0;
    pages < MAX_PAGES && messages.length === 0 && mailbox.acknowledged < node.record.marks.ingested;
    pages++
  ) {
    messages = await takePage(node, limit, consume);
  }
  // The messages are acknowledged by now, so nothing may fail the call.
  if (mailbox.acknowledged > before) await reply(() => node.inbox.onFreed());
  return messages.sort((one, other) => urgency(one) - urgency(other));
}
