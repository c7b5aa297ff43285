/** Takes verified mail into the mailbox. */
import { domainOf, type Mail, type Verdicts } from "../../../src/atp/mail.ts";
import type { Reception } from "../../../src/atp/transfer-answer.ts";
import { defers, type Problem, Refusal } from "../../../src/errors.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { refusedMail } from "../../../src/provider/usage.ts";
import { DAY } from "../../../src/time.ts";
import { problemOf } from "../../rpc/call.ts";
import { forgottenAt } from "../../storage/day-table.ts";
import type { Profile } from "../../tenant/profile.ts";
import { answerSubscriber } from "../events/publisher/subscribe.ts";
import { checkFollowed, hearAnswer, hearEvent } from "../events/subscriber/subscriber.ts";
import type { AgentState } from "../state.ts";
import { checkAsked, checkDeadline } from "../tasks/requests.ts";
import { allowanceFor, checkReplay, checkRoom, checkWelcome, refusalOf } from "./admission.ts";

export interface Inbound {
  mail: Mail;
  verdicts: Verdicts;
}

export const BEHIND_A_DEFERRED_MESSAGE: Problem = {
  error: "EARLIER_MESSAGE_DEFERRED",
  detail: "An earlier message between the same two agents was deferred. Send both again, in order.",
};

/** Call it inside a transaction, so that the message and its nonce commit together, and then call `announce`. */
export function store(state: AgentState, { mail, verdicts }: Inbound): void {
  const now = Date.now();
  if (mail.topic) hearEvent(state, mail, mail.topic);
  if (mail.topic?.kind === "heartbeat") return;
  const request = mail.inReplyTo === undefined ? undefined : state.sent.find(mail.inReplyTo, now);
  const wanted = !request?.subscriptionId || hearAnswer(state, mail, request);
  const id = wanted ? state.mailbox.append(mail, verdicts, now) : 0;
  state.nonces.add(mail, id, now);
  if (!wanted || request?.responseId !== null) return;
  state.sent.recordResponse(request, id);
  state.watchers.announce(id, request.nonce);
}

/** Storing the nonce shows whether it is new, which saves most mail a query. */
function storeIfNew({ db, nonces, mailbox }: AgentState, { mail, verdicts }: Inbound): boolean {
  const now = Date.now();
  return db.transaction(() => nonces.add(mail, mailbox.lastId + 1, now) && mailbox.append(mail, verdicts, now) > 0);
}

export function announce(
  { watchers, sockets, webhook, mailbox, alarm, acp, counts }: AgentState,
  { retention_days }: Limits,
): void {
  const now = Date.now();
  counts.onMail();
  alarm.wakeBy(Math.min(forgottenAt(now), now + retention_days * DAY));
  watchers.announce(mailbox.lastId);
  sockets.onMail();
  webhook.start();
  acp.onMail();
}

async function receiveOne(state: AgentState, profile: Profile, inbound: Inbound): Promise<void> {
  const { mail } = inbound;
  const from = domainOf(mail.sender);
  const { topic } = mail;
  const forTheServer = mail.type === "request" && topic;
  const takesRoom = forTheServer ? state.account.publishing?.notify : topic?.kind !== "heartbeat";
  const check = (): void => {
    checkWelcome(state, profile, mail);
    checkDeadline(mail);
    checkAsked(state, mail);
    if (topic && !forTheServer) checkFollowed(state, mail, topic);
    if (takesRoom) checkRoom(state, profile.limits, mail);
  };
  check();
  state.db.requireRoom(mail.size);
  const allowance = allowanceFor(state, profile, mail);
  const atOnce = (allowance?.atHand ?? true) && state.storage.covers(mail.size);
  if (atOnce && !topic && mail.inReplyTo === undefined && storeIfNew(state, inbound)) void allowance?.spend();
  else {
    checkReplay(state, mail);
    const leasing = allowance?.spend();
    const checkAgain = (): void => {
      checkReplay(state, mail);
      check();
    };
    if (!atOnce) {
      await leasing;
      await state.storage.extend(mail.size, profile.limits, from === profile.domain);
      // Other requests have run meanwhile.
      checkAgain();
    }
    if (forTheServer) await answerSubscriber(state, mail, topic, checkAgain);
    else state.db.transaction(() => store(state, inbound));
  }
  if (inbound.verdicts.ats === "neutral") state.counts.add("ats_neutral");
  // Mail from a domain shows that its server is up.
  state.lanes.hasten(from);
}

/** In order. Once a sender's message is deferred, so are its later ones. */
export async function receive(state: AgentState, batch: Inbound[]): Promise<Reception[]> {
  const profile = await state.profile();
  const deferred = new Map<string, Problem>();
  const receptions: Reception[] = [];
  for (const inbound of batch) {
    const { sender } = inbound.mail;
    const earlier = deferred.get(sender);
    try {
      if (earlier) throw Refusal.from({ ...earlier, ...BEHIND_A_DEFERRED_MESSAGE });
      await receiveOne(state, profile, inbound);
      receptions.push(null);
    } catch (error) {
      const problem = earlier ? problemOf(error) : refusalOf(state, inbound.mail, error);
      if (defers(problem)) deferred.set(sender, problem);
      const refused = { nonce: inbound.mail.nonce, from: sender, to: state.address.text };
      state.counts.addRefused(refusedMail(refused, problem, Date.now()));
      receptions.push(problem);
    }
  }
  if (receptions.includes(null)) announce(state, profile.limits);
  return receptions;
}
