/** Answers `subscribe` and `unsubscribe` in the publisher's name. Neither reaches its mailbox. */
import type { JsonObject } from "../../../../src/atp/json.ts";
import { domainOf, envelopeOf, type Mail } from "../../../../src/atp/mail.ts";
import { confirmation, parseTerms, type Terms, type Topic } from "../../../../src/atp/subscription.ts";
import { Refusal } from "../../../../src/errors.ts";
import { OPEN_POLICY, permits } from "../../../../src/provider/sender-policy.ts";
import { SECOND, toSeconds } from "../../../../src/time.ts";
import type { Profile } from "../../../tenant/profile.ts";
import { hostedProfile } from "../../../tenant/profile-cache.ts";
import { NO_SUBSCRIPTION } from "../../outbox/loads.ts";
import { dispatch, queue, signAll } from "../../outbox/system-mail.ts";
import type { AgentState } from "../../state.ts";
import type { Subscription } from "./subscriptions.ts";
import { changeNotices, finish, nextDue, storeNotices } from "./termination.ts";

const MAX_SUBSCRIPTIONS = 10_000;
const MAX_FROM_ANOTHER_DOMAIN = 5000;
const MAX_UNDELIVERED_ANSWERS = 10_000;

/** What a request does: the `data` of its confirmation, and the write. */
interface Change {
  data: JsonObject;
  changesTheSet: boolean;
  apply(): void;
}

export function maySubscribe({ account }: AgentState, profile: Profile, subscriber: string): boolean {
  const policies = [profile.policy, account.policy, account.publishing?.subscribers ?? OPEN_POLICY];
  return policies.every((policy) => permits(policy, subscriber));
}

function checkRoom({ subscriptions, address }: AgentState, subscriber: string): void {
  const full = (limit: string): Refusal =>
    new Refusal("SUBSCRIPTION_DENIED", `${address.text} has its limit of ${limit}.`);
  if (subscriptions.total >= MAX_SUBSCRIPTIONS) throw full(`${MAX_SUBSCRIPTIONS} subscriptions`);
  if (domainOf(subscriber) !== address.domain && subscriptions.totalOfDomain(subscriber) >= MAX_FROM_ANOTHER_DOMAIN) {
    throw full(`${MAX_FROM_ANOTHER_DOMAIN} subscriptions from your domain`);
  }
}

async function subscribe(
  state: AgentState,
  { sender }: Mail,
  id: string,
  asked: Terms,
  live?: Subscription,
): Promise<Change> {
  if (!maySubscribe(state, await state.profile(), sender)) {
    throw new Refusal("SUBSCRIPTION_DENIED", `${state.address.text} does not let ${sender} subscribe.`);
  }
  if (!live) checkRoom(state, sender);
  // A heartbeat tests the link between two providers, and here there may be only one.
  const terms = (await hostedProfile(state.env, domainOf(sender))) ? { ...asked, heartbeat_interval: 0 } : asked;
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
    changesTheSet:
      !live ||
      JSON.stringify([live.terms.event_types, live.terms.filter]) !== JSON.stringify([terms.event_types, terms.filter]),
    apply(): void {
      if (live) state.subscriptions.renew(live.id, terms, expiresAt, dueAt);
      else state.subscriptions.add(sender, id, terms, expiresAt, dueAt);
    },
  };
}

function unsubscribe({ subscriptions, outbox }: AgentState, id: string, live?: Subscription): Change {
  return {
    data: { subscription_id: id, unsubscribed: true },
    changesTheSet: live !== undefined,
    apply(): void {
      if (!live) return;
      outbox.discard([live]);
      subscriptions.remove(live);
    },
  };
}

/** @param check The checks on any arriving message, to be made again once nothing more is awaited. */
export function answerSubscriber(state: AgentState, mail: Mail, topic: Topic, check: () => void): Promise<void> {
  const request = envelopeOf(mail);
  const terms = topic.kind === "subscribe" ? parseTerms(request.payload) : undefined;
  const id = topic.subscriptionId;
  return state.publishing.take(async () => {
    if (state.outbox.backlogOf({ id: NO_SUBSCRIPTION, subscriber: mail.sender }).messages >= MAX_UNDELIVERED_ANSWERS) {
      const detail = `${MAX_UNDELIVERED_ANSWERS} earlier answers to ${request.from.domain} are still undelivered.`;
      throw new Refusal("OUTBOX_FULL", detail, { retry_after: 10 });
    }
    let live = state.subscriptions.find(mail.sender, id);
    if (live && (live.end || live.expiresAt <= Date.now())) {
      await finish(state, [live]);
      live = undefined;
    }
    const change = terms ? await subscribe(state, mail, id, terms, live) : unsubscribe(state, id, live);
    const answers = await signAll(state, [
      confirmation(state.address.text, request, change.data, toSeconds(Date.now())),
    ]);
    const notices = change.changesTheSet ? await changeNotices(state) : [];
    check();
    state.db.transaction(() => {
      state.nonces.add(mail, 0, Date.now());
      change.apply();
      for (const answer of answers) queue(state, answer, NO_SUBSCRIPTION);
      storeNotices(state, notices);
    });
    state.alarm.wakeBy(state.subscriptions.nextDue());
    dispatch(state, answers);
  });
}
