/** Heartbeats show a subscriber that the link to its publisher works (ATP §7.3.2). */
import { HEARTBEAT } from "../../../../src/atp/subscription.ts";
import { SECOND } from "../../../../src/time.ts";
import { reply } from "../../../rpc/call.ts";
import type { Profile } from "../../../tenant/profile.ts";
import type { Core } from "../../core.ts";
import { eventOn } from "./messages.ts";
import type { Subscription, Subscriptions } from "./subscriptions.ts";

/** About what one takes of the tenant's storage while it is queued. */
const HEARTBEAT_BYTES = 1280;

type Parts = Pick<Core, "db" | "account" | "rates" | "ledger" | "queue" | "lanes"> & { subscriptions: Subscriptions };

/** Heartbeats fall on multiples of their interval, so that one alarm serves them all. */
export function nextDue({ terms, expiresAt }: Pick<Subscription, "terms" | "expiresAt">, now: number): number {
  const interval = terms.heartbeat_interval * SECOND;
  return interval > 0 ? Math.min(expiresAt, (Math.floor(now / interval) + 1) * interval) : expiresAt;
}

/** Gives the function that frees its room, or undefined if its subscriber's share of rate or storage is full. */
async function roomForHeartbeat(
  { account, rates, ledger }: Parts,
  profile: Profile,
  { subscriber }: Subscription,
): Promise<(() => void) | undefined> {
  const party = account.partyOf(subscriber);
  const room = await reply(async () => {
    await rates.spendOnSend(profile, party, "heartbeats");
    return ledger.promise(profile, { party, bytes: HEARTBEAT_BYTES });
  });
  return "value" in room ? room.value : undefined;
}

/** One that finds no room is left out. After two of those, the subscriber's provider subscribes again. */
export async function sendHeartbeats(parts: Parts, due: Subscription[], now: number): Promise<void> {
  const { db, account, queue, lanes, subscriptions } = parts;
  const profile = await account.profile();
  const beating = new Map<Subscription, () => void>();
  try {
    for (const subscription of due) {
      // Mail that is already waiting tests the link just as well.
      const release =
        queue.backlogOf(subscription).messages === 0 && (await roomForHeartbeat(parts, profile, subscription));
      if (release) beating.set(subscription, release);
    }
    const quiet = [...beating.keys()];
    const mails = await account.sign(
      quiet.map((one) => eventOn(account.address, one, { event_type: HEARTBEAT, data: {} })),
    );
    const heartbeats = new Map(quiet.map(({ id }, index) => [id, mails[index]]));
    db.transaction(() => {
      for (const subscription of due) {
        const mail = heartbeats.get(subscription.id);
        const goesOn = subscriptions.schedule(subscription.id, nextDue(subscription, now));
        if (goesOn && mail) queue.addSystemMail(mail, subscription.id);
      }
    });
    lanes.dispatch(mails);
  } finally {
    for (const release of beating.values()) release();
  }
}
