/** Turns the device's OBSERVE and its Cancel TLV into requests to the publisher. */
import type { JsonObject } from "../../../src/atp/json.ts";
import { admit } from "../../../src/muacp/conversation.ts";
import type { MuacpMessage } from "../../../src/muacp/message.ts";
import { subscribePayload, unsubscribePayload } from "../../../src/muacp/to-atp.ts";
import { SECOND } from "../../../src/time.ts";
import type { Account } from "../account/account.ts";
import { allowedRecipient, type Plan } from "../from-device/actions.ts";
import type { SubscriptionRow, SubscriptionTable } from "./table.ts";

function unsubscribeDraft({ publisher, subscription }: SubscriptionRow): JsonObject {
  return { to: publisher, type: "request", nonce: crypto.randomUUID(), payload: unsubscribePayload(subscription) };
}

export function planSubscribe(
  table: SubscriptionTable,
  account: Account,
  message: MuacpMessage,
  nonce: string,
  now: number,
): Plan {
  const { correlation, sequence } = message;
  const publisher = allowedRecipient(account, message).mailbox;
  const all = table.all(now);
  const before = all.find((row) => row.correlation === correlation);
  admit({ name: "subscriptions", size: all.length, collidesWith: before?.sequence }, sequence);
  const renews = before?.publisher === publisher;
  const subscription = renews ? before.subscription : crypto.randomUUID();
  const payload = subscribePayload(message, subscription);
  // Until the publisher agrees, a new subscription lasts only as long as its request.
  const expires_at = Math.max(renews ? before.expires_at : 0, now + payload.timeout * SECOND);
  table.put({ correlation, sequence, publisher, subscription, nonce, expires_at }, now);
  const drafts = [
    ...(before && !renews ? [unsubscribeDraft(before)] : []),
    { to: publisher, type: "request", nonce, payload },
  ];
  return { action: { kind: "mail", drafts, replaces: before }, timeout: payload.timeout };
}

/** Undefined if no subscription has the message's Correlation ID. */
export function planUnsubscribe(table: SubscriptionTable, { correlation, sequence }: MuacpMessage): Plan | undefined {
  const before = table.all(Date.now()).find((row) => row.correlation === correlation);
  if (!before) return undefined;
  admit({ name: "subscriptions", size: 0, collidesWith: before.sequence }, sequence);
  table.end(before.nonce);
  return { action: { kind: "mail", drafts: [unsubscribeDraft(before)], replaces: before } };
}
