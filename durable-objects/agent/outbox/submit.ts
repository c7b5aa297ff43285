/** Takes an agent's own mail into the outbox. */
import { asMessage, checkTimestamp, completeDraft, MAX_AGE, senderMismatch } from "../../../src/atp/envelope.ts";
import type { Json } from "../../../src/atp/json.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { sign } from "../../../src/atp/signature.ts";
import type { Bytes } from "../../../src/bytes.ts";
import { defers, type Problem, Refusal } from "../../../src/errors.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { refusalName } from "../../../src/provider/usage.ts";
import { earliest, SECOND, toSeconds } from "../../../src/time.ts";
import { type Reply, reply } from "../../rpc/call.ts";
import type { Profile } from "../../tenant/profile.ts";
import { checkMaySend } from "../../tenant/profile.ts";
import { signerOf } from "../../tenant/profile-cache.ts";
import { TenantRate } from "../../tenant/rate.ts";
import { planRequest } from "../events/subscriber/subscriber.ts";
import { BEHIND_A_DEFERRED_MESSAGE } from "../inbox/inbox.ts";
import type { AgentState } from "../state.ts";
import { checkDeadline, checkWasAsked } from "../tasks/requests.ts";
import { lanesOf, type Outgoing } from "./queue.ts";

/** A message for us to complete and sign, or one that the edge has verified against the tenant's outside key. */
export type Submission = { draft: Json; cbor?: Bytes | undefined } | { presigned: Mail };

export function isRepeat({ sent }: AgentState, { nonce, digest }: Pick<Mail, "nonce" | "digest">): boolean {
  const before = sent.digestOf(nonce, Date.now());
  if (before !== undefined && before !== digest) {
    throw new Refusal("NONCE_REUSED", "You have sent other content under this nonce. Use a new one, or leave it out.");
  }
  return before !== undefined;
}

export function checkRoom({ outbox }: AgentState, limits: Limits, { recipients, size }: Mail): void {
  const full = (what: string, limit: string): Refusal =>
    new Refusal("OUTBOX_FULL", `${what} has its limit of ${limit} waiting. Try again when some have been delivered.`, {
      retry_after: 10,
    });
  const lanes = lanesOf(recipients);
  for (const lane of lanes) {
    const { messages, bytes } = outbox.own.of(lane);
    if (messages >= limits.lane_messages) throw full(`The lane to ${lane}`, `${limits.lane_messages} messages`);
    if (bytes + size > limits.lane_bytes) throw full(`The lane to ${lane}`, `${limits.lane_bytes} bytes`);
  }
  const { messages, bytes } = outbox.own.total;
  if (messages + lanes.length > limits.outbox_messages) throw full("The outbox", `${limits.outbox_messages} messages`);
  if (bytes + lanes.length * size > limits.outbox_bytes) throw full("The outbox", `${limits.outbox_bytes} bytes`);
}

/** Gives a promise only when the tenant must be asked. */
export function spendRates(state: AgentState, { claim, limits }: Profile): Promise<void> | undefined {
  if (!settingsOf(state.env).rateLimits) return undefined;
  state.rates.spend("send", limits.send_per_minute, Date.now(), "mail from this agent");
  const tenantRate = new TenantRate(claim, "mail from this domain", limits.tenant_send_per_minute);
  return tenantRate.trySpend() ? undefined : tenantRate.leaseAndSpend(state.env);
}

async function enqueue(state: AgentState, profile: Profile, mail: Mail, untouchable: boolean): Promise<void> {
  if (mail.sender !== state.address.mailbox) throw senderMismatch(mail.sender, state.address);
  // Before the timestamp is checked, so that the late repeat of a submit whose answer was lost succeeds.
  if (isRepeat(state, mail)) return;
  checkTimestamp(mail.timestamp, toSeconds(Date.now()));
  checkDeadline(mail);
  checkWasAsked(state, mail);
  const follow = mail.topic && planRequest(state, mail, mail.topic);
  checkRoom(state, profile.limits, mail);
  state.db.requireRoom(mail.size);
  const bytes = mail.size * lanesOf(mail.recipients).length;
  const leasing = spendRates(state, profile);
  if (leasing || !state.storage.covers(bytes)) {
    await leasing;
    await state.storage.extend(bytes, profile.limits);
    // Other requests have run meanwhile.
    if (isRepeat(state, mail)) return;
    checkRoom(state, profile.limits, mail);
  }
  const now = Date.now();
  const deadline = earliest([mail.deadline, untouchable ? (mail.timestamp + MAX_AGE) * SECOND : null]) ?? null;
  const outgoing: Outgoing = { mail, createdAt: now, deadline, untouchable };
  state.db.transaction(() => {
    state.sent.add(mail, state.outbox.add(outgoing), now);
    follow?.();
  });
  state.lanes.watchOver();
  state.alarm.wakeBy(deadline ?? undefined);
  state.counts.add("submitted");
}

/** In order, and gives each message's nonce. Once one is deferred, so are later ones to any of its recipients. */
export async function submit(state: AgentState, submissions: Submission[]): Promise<Reply<string>[]> {
  const profile = await state.profile();
  checkMaySend(profile);
  const signer = await signerOf(state.env, profile);
  const deferred = new Map<string, Problem>();
  const queued: string[] = [];
  const replies: Reply<string>[] = [];
  for (const submission of submissions) {
    let recipients: string[] = [];
    const answer = await reply(async () => {
      const mail =
        "draft" in submission
          ? await sign(
              completeDraft(asMessage(submission.draft), state.address, toSeconds(Date.now()), submission.cbor),
              signer,
            )
          : submission.presigned;
      recipients = mail.recipients;
      const earlier = recipients.map((recipient) => deferred.get(recipient)).find(Boolean);
      if (earlier) throw Refusal.from({ ...earlier, ...BEHIND_A_DEFERRED_MESSAGE });
      await enqueue(state, profile, mail, "presigned" in submission);
      queued.push(...recipients);
      return mail.nonce;
    });
    if ("problem" in answer && defers(answer.problem)) {
      for (const recipient of recipients) deferred.set(recipient, answer.problem);
    }
    if ("problem" in answer) state.counts.add(refusalName(answer.problem.error));
    replies.push(answer);
  }
  for (const lane of lanesOf(queued)) state.lanes.start(lane);
  return replies;
}
