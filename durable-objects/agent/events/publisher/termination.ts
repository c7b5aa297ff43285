/** Ends subscriptions in two steps: they stop at once, and are removed when the notice of their end is queued. */
import type { Envelope } from "../../../../src/atp/envelope.ts";
import { ENDED } from "../../../../src/atp/subscription.ts";
import { log } from "../../../../src/provider/log.ts";
import type { Core } from "../../core.ts";
import type { Backlog } from "../../outbox/loads.ts";
import { eventOn, signChangeNotices } from "./messages.ts";
import type { End, Subscription, Subscriptions } from "./subscriptions.ts";

type Parts = Pick<Core, "db" | "alarm" | "account" | "inbox" | "queue" | "lanes"> & { subscriptions: Subscriptions };

export class Termination {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Its backlog is still delivered, and the alarm puts the notice behind that. */
  stop(id: number, end: End): void {
    if (this.#parts.subscriptions.markEnded(id, end)) this.#parts.alarm.wakeBy(0);
  }

  /** Stops subscriptions and drops their backlogs. Call it inside a transaction. */
  abandon(backlogs: Backlog[], end: End): void {
    for (const backlog of backlogs) {
      const discarded = this.#parts.queue.backlogOf(backlog).messages + (end.discarded ?? 0);
      this.stop(backlog.id, { ...end, discarded });
    }
    this.#discard(backlogs, end.reason);
  }

  /** Removes subscriptions that have ended or expired. Call it in the publisher's turn. */
  async remove(over: Subscription[]): Promise<void> {
    const [first] = over;
    if (!first) return;
    const { db, account, inbox, queue, lanes, subscriptions } = this.#parts;
    const { limits } = await account.profile();
    const lastEvents = await account.sign(over.flatMap((subscription) => this.#lastEvent(subscription) ?? []));
    const notices = await signChangeNotices(account);
    const expired = over.filter(({ end }) => !end);
    db.transaction(() => {
      // ATP §7.3.2: nothing more may be sent on one that has expired.
      this.#discard(expired, "expired");
      for (const subscription of over) subscriptions.remove(subscription);
      for (const mail of lastEvents) queue.addSystemMail(mail);
      inbox.storeNotices(notices, { party: account.partyOf(first.subscriber), aboutOutbox: true });
    });
    if (notices.length > 0) inbox.announce(limits);
    lanes.dispatch(lastEvents);
  }

  #lastEvent(subscription: Subscription): Envelope | undefined {
    const { end, sequence } = subscription;
    if (!end || end.silent) return undefined;
    const data = { reason: end.reason, discarded: end.discarded ?? 0 };
    return eventOn(this.#parts.account.address, subscription, {
      event_type: ENDED,
      sequence_number: sequence + 1,
      data,
    });
  }

  #discard(backlogs: Backlog[], reason: string): void {
    const { account, queue } = this.#parts;
    for (const backlog of backlogs) {
      const { messages } = queue.backlogOf(backlog);
      const parties = { from: account.address.text, to: backlog.subscriber };
      if (messages > 0) log("info", "events_discarded", { ...parties, reason, messages });
    }
    queue.discard(backlogs);
  }
}
