/** Subscriptions as the API shows them, on either side. */
import type { Terms } from "../../../src/atp/subscription.ts";
import { toIso } from "../../../src/time.ts";
import { type Page, type PageRequest, toPage } from "../../storage/page.ts";
import type { MailQueue } from "../outbox/queue.ts";
import type { Subscriptions } from "./publisher/subscriptions.ts";
import type { Following } from "./subscriber/following.ts";

type Interest = Pick<Terms, "event_types" | "filter"> & { subscription_id: string };

export interface SubscriptionView extends Interest {
  id: number;
  subscriber: string;
  expires_at: string;
  sequence_number: number;
  /** Events that are not delivered yet. */
  backlog: number;
}

export interface FollowedView extends Interest {
  publisher: string;
  status: "requested" | "confirmed";
  expires_at: string | null;
}

export function subscriptionViews(
  { subscriptions, queue }: { subscriptions: Subscriptions; queue: MailQueue },
  { cursor, limit }: PageRequest,
): Page<SubscriptionView> {
  const rows = subscriptions.between(Number(cursor) || 0, Number.MAX_SAFE_INTEGER, limit + 1);
  const { items, next } = toPage(rows, limit, ({ id }) => String(id));
  const views = items
    .filter(({ expiresAt }) => expiresAt > Date.now())
    .map((subscription) => ({
      id: subscription.id,
      subscriber: subscription.subscriber,
      subscription_id: subscription.subscriptionId,
      event_types: subscription.terms.event_types,
      filter: subscription.terms.filter,
      expires_at: toIso(subscription.expiresAt),
      sequence_number: subscription.sequence,
      backlog: queue.backlogOf(subscription).messages,
    }));
  return { items: views, next };
}

export function followedViews(following: Following): FollowedView[] {
  return following
    .all()
    .filter(({ asking, expiresAt }) => asking || (expiresAt ?? 0) > Date.now())
    .map(({ publisher, subscriptionId, terms, expiresAt }) => ({
      publisher,
      subscription_id: subscriptionId,
      event_types: terms.event_types,
      filter: terms.filter,
      status: expiresAt === null ? "requested" : "confirmed",
      expires_at: expiresAt === null ? null : toIso(expiresAt),
    }));
}
