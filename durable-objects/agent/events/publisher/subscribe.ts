/** Answers `subscribe` and `unsubscribe` in the publisher's name. Neither reaches its mailbox. */
import type { Envelope } from "../../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import { domainOf, envelopeOf, type Mail } from "../../../../src/atp/mail.ts";
import { responseFor } from "../../../../src/atp/notices.ts";
import { parseTerms, type Terms, type Topic } from "../../../../src/atp/subscription.ts";
import { Refusal } from "../../../../src/errors.ts";
import { OPEN_POLICY, permits } from "../../../../src/provider/sender-policy.ts";
import { SECOND, toSeconds } from "../../../../src/time.ts";
import type { Profile } from "../../../tenant/profile.ts";
import { hostedProfile } from "../../../tenant/profile-cache.ts";
import type { AccountRecord } from "../../account/account.ts";
import type { Core } from "../../core.ts";
import type { Pool } from "../../quota/pool.ts";
import { nextDue } from "./heartbeats.ts";
import { signChangeNotices } from "./messages.ts";
import type { Subscription } from "./subscriptions.ts";
import { isOver, SUBSCRIPTION_BYTES, type Subscriptions } from "./subscriptions.ts";
import type { Termination } from "./termination.ts";

const MAX_SUBSCRIPTIONS = 10_000;
const MAX_FROM_ANOTHER_DOMAIN = 5000;
/** The most that a confirmation, a notice of the change and a subscription take, beside the request's terms. */
export const ANSWER_BYTES = SUBSCRIPTION_BYTES + 3072;

/** What a request does: the `data` of its confirmation, and the write. */
interface Change {
  data: JsonObject;
  changesTheSet: boolean;
  apply(): void;
}

export interface SubscriptionRequest {
  mail: Mail;
  envelope: Envelope;
  id: string;
  /** Undefined for `unsubscribe`. */
  terms: Terms | undefined;
}

type Parts = Pick<Core, "env" | "alarm" | "account" | "ledger" | "capacity" | "inbox" | "queue" | "lanes"> & {
  subscriptions: Subscriptions;
  termination: Termination;
};

export function parseSubscriptionRequest(mail: Mail, { kind, subscriptionId }: Topic): SubscriptionRequest {
  const envelope = envelopeOf(mail);
  return { mail, envelope, id: subscriptionId, terms: kind === "subscribe" ? parseTerms(envelope.payload) : undefined };
}

/** The publisher's own list decides whom it names, and its tenant's default decides the rest. */
export function maySubscribe({ policy, publishing }: AccountRecord, profile: Profile, subscriber: string): boolean {
  const mayWrite = permits(profile.policy, subscriber) && permits(policy, subscriber);
  return mayWrite && permits(publishing?.subscribers ?? OPEN_POLICY, subscriber, profile.subscribers);
}

function checkRoom(
  { account, ledger, subscriptions }: Pick<Parts, "account" | "ledger" | "subscriptions">,
  subscriber: string,
): void {
  const pool: Pool = {
    name: `the subscriptions to ${account.address.text}`,
    code: "SUBSCRIPTION_DENIED",
    stores: [subscriptions.byParty],
    limit: { messages: MAX_SUBSCRIPTIONS },
    cap: { messages: MAX_FROM_ANOTHER_DOMAIN },
    items: "subscriptions",
  };
  ledger.check(pool, account.partyOf(subscriber), { messages: 1, bytes: 0 });
}

function selectionOf({ event_types, filter }: Terms): string {
  return JSON.stringify([event_types, filter]);
}

async function subscribe(
  { env, account, ledger, subscriptions }: Pick<Parts, "env" | "account" | "ledger" | "subscriptions">,
  { mail: { sender }, id }: SubscriptionRequest,
  asked: Terms,
  live?: Subscription,
): Promise<Change> {
  const profile = await account.profile();
  if (!maySubscribe(account.record, profile, sender)) {
    throw new Refusal("SUBSCRIPTION_DENIED", `${account.address.text} does not let ${sender} subscribe.`);
  }
  if (!live) checkRoom({ account, ledger, subscriptions }, sender);
  // A heartbeat tests the link between two providers, and here there may be only one.
  const terms = (await hostedProfile(env, domainOf(sender))) ? { ...asked, heartbeat_interval: 0 } : asked;
  const expiresAt = Date.now() + terms.ttl * SECOND;
  const dueAt = nextDue({ terms, expiresAt }, Date.now());
  const { ttl, heartbeat_interval } = terms;
  return {
    data: {
      subscription_id: id,
      ttl,
      expires_at: toSeconds(expiresAt),
      renewed: live !== undefined,
      sequence_number: live?.sequence ?? 0,
      ...(heartbeat_interval > 0 && { heartbeat_interval }),
    },
    changesTheSet: !live || selectionOf(live.terms) !== selectionOf(terms),
    apply(): void {
      if (live) subscriptions.renew(live, terms, expiresAt, dueAt);
      else subscriptions.add(sender, id, terms, expiresAt, dueAt);
    },
  };
}

function unsubscribe(
  { queue, subscriptions }: Pick<Parts, "queue" | "subscriptions">,
  id: string,
  live?: Subscription,
): Change {
  return {
    data: { subscription_id: id, unsubscribed: true },
    changesTheSet: live !== undefined,
    apply(): void {
      if (!live) return;
      queue.discard([live]);
      subscriptions.remove(live);
    },
  };
}

/** The subscription that a request names, unless it is over, in which case it is removed first. */
async function findLive(
  { subscriptions, termination }: Pick<Parts, "subscriptions" | "termination">,
  { mail, id }: SubscriptionRequest,
): Promise<Subscription | undefined> {
  const found = subscriptions.find(mail.sender, id);
  if (!found || !isOver(found, Date.now())) return found;
  await termination.remove([found]);
  return undefined;
}

/** Call it in the publisher's turn. */
export async function answerSubscriber(
  parts: Parts,
  request: SubscriptionRequest,
  commit: (write: () => void) => void,
): Promise<void> {
  const { alarm, account, capacity, inbox, queue, lanes, subscriptions } = parts;
  const { mail, envelope, id, terms } = request;
  const party = account.partyOf(mail.sender);
  const { limits } = await account.profile();
  const live = await findLive(parts, request);
  const change = terms ? await subscribe(parts, request, terms, live) : unsubscribe(parts, id, live);
  const answers = await account.sign([
    responseFor(account.address.text, envelope, { status: "success", data: change.data }, toSeconds(Date.now())),
  ]);
  const notices = change.changesTheSet ? await signChangeNotices(account) : [];
  for (const answer of answers) capacity.checkNotices(limits, party, answer.size);
  commit(() => {
    change.apply();
    for (const answer of answers) queue.addSystemMail(answer);
    inbox.storeNotices(notices, { party });
  });
  alarm.wakeBy(subscriptions.nextDue());
  lanes.dispatch(answers);
}
