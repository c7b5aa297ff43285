/** Records what became of outgoing mail. A bounce or receipt commits with the outbox change that causes it. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Envelope } from "../../../src/atp/envelope.ts";
import { bounce, explainRefusedSignature, receipt } from "../../../src/atp/notices.ts";
import { KEY_GRACE } from "../../../src/atp/retry.ts";
import { sign } from "../../../src/atp/signature.ts";
import type { Failure, Outcome } from "../../../src/atp/transfer-answer.ts";
import { log } from "../../../src/provider/log.ts";
import { toSeconds } from "../../../src/time.ts";
import { LOCAL_VERDICTS } from "../../rpc/local-delivery.ts";
import { signerOf } from "../../tenant/profile-cache.ts";
import { abandon } from "../events/publisher/termination.ts";
import { announce, store } from "../inbox/inbox.ts";
import type { AgentState } from "../state.ts";
import type { Setback } from "./backoff.ts";
import type { Entry, Queued } from "./queue.ts";
import type { Ending } from "./sent.ts";
import { type Attempted, peerIsDown } from "./transport/attempt.ts";
import { leavesDoubt } from "./unconfirmed.ts";

/** An entry as it now stands, and the recipients that it is done with. */
interface Progress {
  entry: Queued;
  endings: [recipient: string, Ending][];
  local?: boolean | undefined;
}

const BOUNCES_AT_ONCE = 200;
const BYTES_AT_ONCE = 8 * 1024 * 1024;

function bounced({ attempts, inDoubt }: Entry, failure: Failure, at: number): Ending {
  const detail = `${failure.detail} One attempt had no clear outcome, so it may have arrived.`;
  return { status: "bounced", attempts, at, failure: inDoubt ? { ...failure, detail } : failure };
}

/** An event that can never arrive would leave a gap, so its subscription ends. */
function abandonIfBroken(state: AgentState, { entry: { subscription }, endings }: Progress): void {
  const [subscriber, { failure } = { failure: undefined }] = endings[0] ?? [];
  if (!subscription || !subscriber || !failure) return;
  const silent = ["UNSOLICITED_EVENT", "UNKNOWN_RECIPIENT"].includes(failure.error);
  abandon(state, [{ id: subscription, subscriber }], { reason: "undeliverable", discarded: 1, silent });
}

function noticesFor({ entry: { mail, subscription, inDoubt }, endings }: Progress, now: number): Envelope[] {
  if (subscription !== null) return [];
  return endings.flatMap(([recipient, { status, failure }]) => {
    if (failure) return bounce(mail, recipient, failure, toSeconds(now), inDoubt);
    return mail.wantsReceipt ? receipt(mail, recipient, status, toSeconds(now)) : [];
  });
}

/** Notices go straight into the sender's own mailbox, past every limit, so none can fail or cause another. */
async function commit(state: AgentState, progress: Progress[], alongside?: () => void): Promise<void> {
  const profile = await state.profile();
  const envelopes = progress.flatMap((step) => noticesFor(step, Date.now()));
  const signer = envelopes.length > 0 ? await signerOf(state.env, profile) : undefined;
  const notices = signer ? await Promise.all(envelopes.map((envelope) => sign(envelope, signer))) : [];
  state.db.transaction(() => {
    for (const { entry, endings } of progress) {
      state.outbox.update(entry);
      state.sent.recordEndings(entry.mail.nonce, entry.createdAt, endings);
    }
    for (const step of progress) abandonIfBroken(state, step);
    for (const mail of notices) store(state, { mail, verdicts: LOCAL_VERDICTS });
    alongside?.();
  });
  if (notices.length > 0) announce(state, profile.limits);
  for (const { entry, endings, local } of progress) {
    for (const [to, { failure }] of endings) {
      state.counts.add(failure ? "bounced" : local ? "delivered_local" : "delivered_remote");
      if (failure)
        log("info", "bounced", { from: entry.mail.sender, to, nonce: entry.mail.nonce, error: failure.error });
    }
  }
}

/** A refusal over our key is final once it has lasted 15 minutes for this recipient and for this message. */
function afterGrace(state: AgentState, entry: Queued, recipient: string, outcome: Outcome, now: number): Outcome {
  if (outcome.kind !== "key-refused") return outcome;
  const since = Math.max(state.holds.on(recipient)?.keyRefusedSince ?? now, entry.createdAt);
  if (now - since < KEY_GRACE) return outcome;
  return { kind: "refused", failure: explainRefusedSignature(outcome.failure, entry.mail) };
}

export async function settle(state: AgentState, lane: DomainName, attempts: Attempted[]): Promise<void> {
  const now = Date.now();
  const down = peerIsDown(attempts);
  const setbacks = new Map<string, Setback>();
  const reached = new Set<string>();
  const progress = attempts.map((attempted): Progress => {
    const { entry, outcomes, local, answerLost = false } = attempted;
    const tries = entry.attempts + 1;
    const pending = [...(entry.withheld ?? [])];
    const endings: Progress["endings"] = [];
    entry.pending.forEach((recipient, index) => {
      const outcome = afterGrace(state, entry, recipient, outcomes[index] as Outcome, now);
      if (outcome.kind === "refused") {
        endings.push([recipient, bounced({ ...entry, attempts: tries }, outcome.failure, now)]);
      } else if (outcome.kind === "deferred" || outcome.kind === "key-refused") {
        pending.push(recipient);
        // A peer that answered may have been speaking of this one message, so its recipient is held as well.
        const blamed = !down || (entry === attempts[0]?.entry && outcome.failure.status !== undefined);
        for (const destination of [...(down ? [lane] : []), ...(blamed ? [recipient] : [])]) {
          if (!setbacks.has(destination))
            setbacks.set(destination, { ...outcome, keyRefused: outcome.kind !== "deferred" });
        }
      } else {
        endings.push([recipient, { status: outcome.kind, attempts: tries, at: now }]);
        reached.add(recipient);
      }
    });
    return {
      entry: {
        ...entry,
        pending,
        attempts: tries,
        answerLost: entry.answerLost || answerLost,
        inDoubt: leavesDoubt(attempted),
      },
      endings,
      local,
    };
  });
  await commit(state, progress, () => {
    if (!down) for (const destination of [lane, ...reached]) state.holds.lift(destination);
    for (const [destination, setback] of setbacks) state.holds.extend(destination, setback, now);
  });
  for (const { entry } of progress) if (entry.pending.length > 0) state.counts.add("deferred");
  for (const [destination, { failure }] of setbacks) {
    const failures = state.holds.on(destination)?.failures;
    log("info", "deferred", { from: state.address.text, destination, error: failure.error, failures });
  }
}

/** Adds to the reason for giving up what the attempts so far have shown. */
function withHistory({ holds }: AgentState, entry: Queued, recipient: string, reason: string): string {
  const last = (holds.on(entry.lane) ?? holds.on(recipient))?.failure;
  return last ? `${reason} The last error was ${last.error}: ${last.detail}` : reason;
}

function expiryFailure(state: AgentState, entry: Queued, recipient: string): Failure {
  const timedOut = entry.deadline !== null && entry.deadline === entry.mail.deadline && entry.deadline <= Date.now();
  const limit = entry.untouchable
    ? "It grew 300 s old, and only its sender can sign it again."
    : "It was tried for 48 hours.";
  const reason = timedOut ? "Its timeout passed before it could be delivered." : limit;
  const error = timedOut ? "DEADLINE_EXCEEDED" : "DELIVERY_EXPIRED";
  return { error, detail: withHistory(state, entry, recipient, reason) };
}

/**
 * Bounces some of the mail whose time is up, and says whether there was any.
 * @param take Reserves a lane, or says that a round is under way in it.
 */
export async function expire(state: AgentState, take: (lane: DomainName) => boolean): Promise<boolean> {
  const now = Date.now();
  const progress: Progress[] = [];
  let bytes = 0;
  for (const id of state.outbox.overdue(now, BOUNCES_AT_ONCE)) {
    const outgoing = bytes < BYTES_AT_ONCE ? state.outbox.message(id) : undefined;
    if (!outgoing) break;
    bytes += outgoing.mail.size;
    for (const found of state.outbox.entriesOf(id, outgoing.mail.recipients).filter(({ lane }) => take(lane))) {
      const entry = { ...found, ...outgoing };
      const ending = (to: string): Ending => bounced(entry, expiryFailure(state, entry, to), now);
      progress.push({ entry: { ...entry, pending: [] }, endings: entry.pending.map((to) => [to, ending(to)]) });
    }
  }
  if (progress.length > 0) await commit(state, progress);
  return progress.length > 0;
}

/** Bounces as many of the entries as one call may, for a domain or one address. Their lane must be reserved. */
export async function cancel(state: AgentState, entries: Iterable<Entry>, destination: string): Promise<number> {
  const progress: Progress[] = [];
  let bytes = 0;
  for (const found of entries) {
    const outgoing = state.outbox.message(found.id);
    if (!outgoing) continue;
    const entry = { ...found, ...outgoing };
    const dropped = destination === entry.lane ? entry.pending : [destination];
    const endings = dropped.map((to): [string, Ending] => {
      const detail = withHistory(state, entry, to, "An administrator cancelled it.");
      return [to, bounced(entry, { error: "DELIVERY_CANCELLED", detail }, Date.now())];
    });
    progress.push({ entry: { ...entry, pending: entry.pending.filter((to) => !dropped.includes(to)) }, endings });
    bytes += entry.size;
    if (progress.length === BOUNCES_AT_ONCE || bytes >= BYTES_AT_ONCE) break;
  }
  if (progress.length > 0) await commit(state, progress);
  return progress.length;
}
