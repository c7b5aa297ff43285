/** Whether a mailbox or an outbox has room for one more message. */
import type { Address, DomainName } from "../../../src/atp/address.ts";
import type { Summary } from "../../../src/atp/mail.ts";
import { domainOf, domainsOf } from "../../../src/atp/mail.ts";
import { Refusal } from "../../../src/errors.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import type { Load, LoadTotals } from "./load.ts";

interface Unread {
  unread: number;
  unreadBytes: number;
  unreadFrom(registeredDomain: string): Load;
}

export function checkMailboxRoom(mailbox: Unread, owner: Address, limits: Limits, { sender, size }: Summary): void {
  const full = (limit: string): Refusal =>
    new Refusal("MAILBOX_FULL", `The mailbox of ${owner.text} has its limit of ${limit} unread. Try again later.`, {
      retry_after: 1,
    });
  const isOutsider = domainOf(sender) !== owner.domain;
  const capacity = Math.min(limits.mailbox_bytes, isOutsider ? limits.remote_mailbox_bytes : Number.POSITIVE_INFINITY);
  if (size > capacity) {
    const detail = `The message has ${size} bytes, and the mailbox of ${owner.text} takes ${capacity} even when empty.`;
    throw new Refusal("MAILBOX_FULL", detail, { retry_after: 1, too_large: true });
  }
  const all = { messages: mailbox.unread, bytes: mailbox.unreadBytes };
  if (all.messages >= limits.mailbox_messages) throw full(`${limits.mailbox_messages} messages`);
  if (all.bytes + size > limits.mailbox_bytes) throw full(`${limits.mailbox_bytes} bytes`);
  const fitsShare = ({ messages, bytes }: Load): boolean =>
    messages < limits.remote_mailbox_messages && bytes + size <= limits.remote_mailbox_bytes;
  if (!isOutsider || fitsShare(all)) return;
  const from = registeredDomain(domainOf(sender));
  if (!fitsShare(mailbox.unreadFrom(from))) {
    throw full(`${limits.remote_mailbox_messages} messages or ${limits.remote_mailbox_bytes} bytes from ${from}`);
  }
}

/** @param waiting The agent's own queued mail, by lane. */
export function checkOutboxRoom(
  waiting: Pick<LoadTotals<DomainName>, "of" | "total">,
  limits: Limits,
  { recipients, size }: Pick<Summary, "recipients" | "size">,
): void {
  const full = (what: string, limit: string): Refusal =>
    new Refusal("OUTBOX_FULL", `${what} has its limit of ${limit} waiting. Try again when some have been delivered.`, {
      retry_after: 10,
    });
  const lanes = domainsOf(recipients);
  for (const lane of lanes) {
    const { messages, bytes } = waiting.of(lane);
    if (messages >= limits.lane_messages) throw full(`The lane to ${lane}`, `${limits.lane_messages} messages`);
    if (bytes + size > limits.lane_bytes) throw full(`The lane to ${lane}`, `${limits.lane_bytes} bytes`);
  }
  const { messages, bytes } = waiting.total;
  if (messages + lanes.length > limits.outbox_messages) throw full("The outbox", `${limits.outbox_messages} messages`);
  if (bytes + lanes.length * size > limits.outbox_bytes) throw full("The outbox", `${limits.outbox_bytes} bytes`);
}
