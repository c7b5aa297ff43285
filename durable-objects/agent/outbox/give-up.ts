/** Bounces queued mail that no peer has refused: its time is up, or an administrator cancels it. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Failure } from "../../../src/atp/outcome.ts";
import type { Outcomes, Settlement } from "./outcome.ts";
import type { Entry, MailQueue, Outgoing } from "./queue.ts";

/** One call loads and bounces no more than this. */
const AT_ONCE = { messages: 200, bytes: 8 * 1024 * 1024 };
const CANCELLED: Failure = { error: "DELIVERY_CANCELLED", detail: "An administrator cancelled it." };

interface Parts {
  queue: MailQueue;
  outcomes: Outcomes;
}

function expiryOf({ deadline, mail, presigned }: Outgoing): Failure {
  if (deadline !== null && deadline === mail.deadline && deadline <= Date.now()) {
    return { error: "DEADLINE_EXCEEDED", detail: "Its timeout passed before it could be delivered." };
  }
  const detail = presigned ? "It grew 300 s old, and only its sender can sign it again." : "It was tried for 48 hours.";
  return { error: "DELIVERY_EXPIRED", detail };
}

/**
 * Bounces some of the mail whose time is up, and says whether there was any.
 * @param take Reserves a lane, or says that a round is under way in it.
 */
export async function bounceOverdue({ queue, outcomes }: Parts, take: (lane: DomainName) => boolean): Promise<boolean> {
  const settlements: Settlement[] = [];
  let bytes = 0;
  for (const id of queue.overdue(Date.now(), AT_ONCE.messages)) {
    const outgoing = bytes < AT_ONCE.bytes ? queue.message(id) : undefined;
    if (!outgoing) break;
    bytes += outgoing.mail.size;
    for (const entry of queue.entriesOf(id, outgoing.mail.recipients).filter(({ lane }) => take(lane))) {
      settlements.push(outcomes.giveUp({ ...entry, ...outgoing }, entry.pending, expiryOf(outgoing)));
    }
  }
  if (settlements.length > 0) await outcomes.commit(settlements);
  return settlements.length > 0;
}

/** Bounces some of the entries for a domain or one address, and says how many. Their lane must be reserved. */
export async function bounceCancelled(
  { queue, outcomes }: Parts,
  entries: Iterable<Entry>,
  destination: string,
): Promise<number> {
  const settlements: Settlement[] = [];
  let bytes = 0;
  for (const entry of entries) {
    const outgoing = queue.message(entry.id);
    if (!outgoing) continue;
    const recipients = destination === entry.lane ? entry.pending : [destination];
    settlements.push(outcomes.giveUp({ ...entry, ...outgoing }, recipients, CANCELLED));
    bytes += entry.size;
    if (settlements.length === AT_ONCE.messages || bytes >= AT_ONCE.bytes) break;
  }
  if (settlements.length > 0) await outcomes.commit(settlements);
  return settlements.length;
}
