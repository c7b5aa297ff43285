/** Subscribes again in the agent's name when a publisher's heartbeats stop (ATP §7.3.2). */
import type { Address } from "../../../../src/atp/address.ts";
import type { Envelope } from "../../../../src/atp/envelope.ts";
import { completeDraft } from "../../../../src/atp/envelope.ts";
import type { Mail } from "../../../../src/atp/mail.ts";
import { toSeconds } from "../../../../src/time.ts";
import type { Core } from "../../core.ts";
import type { Followed } from "./following.ts";
import { type Following, keptUntil, silentAt } from "./following.ts";

/** Begins the nonce of a request that the provider made by itself. */
const AUTOMATIC = "resubscribe-";

type Parts = Pick<Core, "db" | "account" | "sent" | "queue" | "lanes"> & { following: Following };

export function isResubscription(nonce: string): boolean {
  return nonce.startsWith(AUTOMATIC);
}

function resubscription(address: Address, { publisher, subscriptionId, terms, expiresAt }: Followed): Envelope {
  const now = toSeconds(Date.now());
  // It keeps the expiry, and lapses before the next one is due.
  const times = { ttl: Math.max(toSeconds(expiresAt ?? 0) - now, 1), timeout: 2 * terms.heartbeat_interval };
  const payload = { action: "subscribe", subscription_id: subscriptionId, ...terms, ...times };
  return completeDraft(
    { to: publisher, nonce: AUTOMATIC + crypto.randomUUID(), type: "request", payload },
    address,
    now,
  );
}

/** An alarm job. It also forgets the subscriptions that have expired. */
export async function resubscribeSilent({
  db,
  account,
  sent,
  queue,
  lanes,
  following,
}: Parts): Promise<number | undefined> {
  const now = Date.now();
  const silent = following.due(now).filter(({ asking, expiresAt }) => !asking && (expiresAt ?? 0) > now);
  const requests = await account.sign(silent.map((followed) => resubscription(account.address, followed)));
  const sending: Mail[] = [];
  db.transaction(() => {
    // Read again, since the agent may have renewed or unsubscribed meanwhile.
    for (const followed of following.due(now)) {
      const { publisher, subscriptionId, asking, expiresAt, terms } = followed;
      if (keptUntil(followed) <= now) following.remove(publisher, subscriptionId);
      else following.put({ ...followed, silentAt: (expiresAt ?? 0) > now ? silentAt(terms) : null });
      const request = requests.find(
        ({ recipients, topic }) => recipients[0] === publisher && topic?.subscriptionId === subscriptionId,
      );
      if (!request || asking) continue;
      sent.add(request, queue.addSystemMail(request), account.partyOf(publisher), now);
      sending.push(request);
    }
  });
  lanes.dispatch(sending);
  return following.nextDue();
}
