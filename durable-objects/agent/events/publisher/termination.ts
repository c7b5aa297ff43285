/** Ends subscriptions, and sends the heartbeats of those that go on (ATP §7.3.2). */
import type { Envelope } from "../../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import type { Mail } from "../../../../src/atp/mail.ts";
import { fromPostmaster } from "../../../../src/atp/notices.ts";
import { ENDED, event, HEARTBEAT } from "../../../../src/atp/subscription.ts";
import { Refusal } from "../../../../src/errors.ts";
import { log } from "../../../../src/provider/log.ts";
import { SECOND, toSeconds } from "../../../../src/time.ts";
import { LOCAL_VERDICTS } from "../../../rpc/local-delivery.ts";
import { announce, store } from "../../inbox/inbox.ts";
import { type Backlog, NO_SUBSCRIPTION } from "../../outbox/loads.ts";
import { dispatch, queue, signAll } from "../../outbox/system-mail.ts";
import type { AgentState } from "../../state.ts";
import type { End, Subscription } from "./subscriptions.ts";

const DUE_PER_ALARM = 500;

/** Heartbeats fall on multiples of their interval, so that one alarm serves them all. */
export function nextDue({ terms, expiresAt }: Pick<Subscription, "terms" | "expiresAt">, now: number): number {
  const interval = terms.heartbeat_interval * SECOND;
  return interval > 0 ? Math.min(expiresAt, (Math.floor(now / interval) + 1) * interval) : expiresAt;
}

/** For a publisher that asked to be told when its subscriptions change. */
export function changeNotices(state: AgentState): Promise<Mail[]> {
  const payload = { notice: "subscriptions_changed", subject: "Your subscriptions have changed" };
  const notice = fromPostmaster(state.address.text, toSeconds(Date.now()), { payload });
  return signAll(state, state.account.publishing?.notify ? [notice] : []);
}

export function storeNotices(state: AgentState, notices: Mail[]): void {
  for (const mail of notices) store(state, { mail, verdicts: LOCAL_VERDICTS });
}

function eventOn(state: AgentState, { subscriber, subscriptionId }: Subscription, payload: JsonObject): Envelope {
  return event(state.address.text, subscriber, { subscription_id: subscriptionId, ...payload }, toSeconds(Date.now()));
}

/** Stops a subscription at once. Its backlog is still delivered, and the alarm puts the notice behind that. */
export function stop({ subscriptions, alarm }: AgentState, id: number, end: End): void {
  if (subscriptions.markEnded(id, end)) alarm.wakeBy(0);
}

function discard(state: AgentState, backlogs: Backlog[], reason: string): void {
  for (const backlog of backlogs) {
    const { messages } = state.outbox.backlogOf(backlog);
    const parties = { from: state.address.text, to: backlog.subscriber };
    if (messages > 0) log("info", "events_discarded", { ...parties, reason, messages });
  }
  state.outbox.discard(backlogs);
}

/** Stops subscriptions and drops their backlogs. Call it inside a transaction. */
export function abandon(state: AgentState, backlogs: Backlog[], end: End): void {
  for (const backlog of backlogs) {
    stop(state, backlog.id, { ...end, discarded: state.outbox.backlogOf(backlog).messages + (end.discarded ?? 0) });
  }
  discard(state, backlogs, end.reason);
}

/** Removes subscriptions that have ended or expired. Call it in the publisher's turn. */
export async function finish(state: AgentState, over: Subscription[]): Promise<void> {
  if (over.length === 0) return;
  const { limits } = await state.profile();
  const lastEvents = over.flatMap((subscription) => {
    const { end, sequence } = subscription;
    if (!end || end.silent) return [];
    const data = { reason: end.reason, discarded: end.discarded ?? 0 };
    return eventOn(state, subscription, { event_type: ENDED, sequence_number: sequence + 1, data });
  });
  const [mails, notices] = [await signAll(state, lastEvents), await changeNotices(state)];
  state.db.transaction(() => {
    // §7.3.2: nothing more may be sent on one that has expired.
    discard(
      state,
      over.filter(({ end }) => !end),
      "expired",
    );
    for (const subscription of over) state.subscriptions.remove(subscription);
    for (const mail of mails) queue(state, mail, NO_SUBSCRIPTION);
    storeNotices(state, notices);
  });
  if (notices.length > 0) announce(state, limits);
  dispatch(state, mails);
}

async function beat(state: AgentState, due: Subscription[], now: number): Promise<void> {
  // Mail that is already waiting tests the link just as well.
  const quiet = due.filter((subscription) => state.outbox.backlogOf(subscription).messages === 0);
  const mails = await signAll(
    state,
    quiet.map((subscription) => eventOn(state, subscription, { event_type: HEARTBEAT, data: {} })),
  );
  const beats = new Map(quiet.map(({ id }, index) => [id, mails[index]]));
  state.db.transaction(() => {
    for (const subscription of due) {
      const mail = beats.get(subscription.id);
      if (state.subscriptions.schedule(subscription.id, nextDue(subscription, now)) && mail)
        queue(state, mail, subscription.id);
    }
  });
  dispatch(state, mails);
}

/** The alarm's job. */
export function tendSubscriptions(state: AgentState): Promise<number | undefined> {
  return state.publishing.take(async () => {
    const now = Date.now();
    const due = state.subscriptions.due(now, DUE_PER_ALARM);
    const { over = [], going = [] } = Object.groupBy(due, ({ end, expiresAt }) =>
      end || expiresAt <= now ? "over" : "going",
    );
    await finish(state, over);
    if (going.length > 0) await beat(state, going, now);
    return state.subscriptions.nextDue();
  });
}

/** At the publisher's own wish. */
export function endSubscription(state: AgentState, id: number, reason: string): Promise<void> {
  return state.publishing.take(async () => {
    const [subscription] = state.subscriptions.between(id - 1, id, 1);
    if (!subscription) throw new Refusal("NOT_FOUND", "No subscription has that id. List them to see their ids.");
    await finish(state, [{ ...subscription, end: { reason } }]);
  });
}
