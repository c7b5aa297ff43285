/** Heartbeats show a subscriber that the link to its publisher works (ATP §7.3.2). */
import { HEARTBEAT } from "../../../../src/atp/subscription.ts";
import { SECOND } from "../../../../src/time.ts";
import type { Core } from "../../core.ts";
import { eventOn } from "./messages.ts";
import type { Subscription, Subscriptions } from "./subscriptions.ts";

type Parts = Pick<Core, "db" | "account" | "queue" | "lanes"> & { subscriptions: Subscriptions };

/** Heartbeats fall on multiples of their interval, so that one alarm serves them all. */
export function nextDue({ terms, expiresAt }: Pick<Subscription, "terms" | "expiresAt">, now: number): number {
  const interval = terms.heartbeat_interval * SECOND;
  return interval > 0 ? Math.min(expiresAt, (Math.floor(now / interval) + 1) * interval) : expiresAt;
}

export async function sendHeartbeats(
  { db, account, queue, lanes, subscriptions }: Parts,
  due: Subscription[],
  now: number,
): Promise<void> {
  // Mail that is already waiting tests the link just as well.
  const quiet = due.filter((subscription) => queue.backlogOf(subscription).messages === 0);
  const envelopes = quiet.map((one) => eventOn(account.address, one, { event_type: HEARTBEAT, data: {} }));
  const mails = await account.sign(envelopes);
  const heartbeats = new Map(quiet.map(({ id }, index) => [id, mails[index]]));
  db.transaction(() => {
    for (const subscription of due) {
      const mail = heartbeats.get(subscription.id);
      const goesOn = subscriptions.schedule(subscription.id, nextDue(subscription, now));
      if (goesOn && mail) queue.addSystemMail(mail, subscription.id);
    }
  });
  lanes.dispatch(mails);
}
