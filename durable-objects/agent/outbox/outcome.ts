/** Records what became of outgoing mail. A bounce or receipt commits with the outbox change that causes it. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Envelope } from "../../../src/atp/envelope.ts";
import { bounce, receipt } from "../../../src/atp/notices.ts";
import type { Failure, Outcome } from "../../../src/atp/outcome.ts";
import { PATIENCE } from "../../../src/atp/retry.ts";
import { log } from "../../../src/provider/log.ts";
import { HOUR, toSeconds } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import type { Account } from "../account/account.ts";
import type { Hooks } from "../feature.ts";
import type { Inbox } from "../inbox/inbox.ts";
import type { Ledger } from "../quota/ledger.ts";
import type { Usage } from "../quota/usage.ts";
import type { Backoffs, Setback } from "./backoff.ts";
import { LoopGuard } from "./loop-guard.ts";
import type { Entry, MailQueue, Queued } from "./queue.ts";
import type { Ending, RecipientEnding, Sent } from "./sent.ts";
import type { Attempt } from "./transport/attempt.ts";
import { peerIsDown } from "./transport/attempt.ts";
import { mayHaveArrived } from "./unconfirmed.ts";

/** An entry as it now stands, and the recipients that it is done with. */
export interface Settlement {
  entry: Queued;
  endings: RecipientEnding[];
  local?: boolean | undefined;
}

/** What a round has shown of its destinations. */
interface Findings {
  peerDown: boolean;
  reached: Set<string>;
  setbacks: Map<string, Setback>;
}

interface Parts {
  db: Database;
  account: Account;
  queue: MailQueue;
  sent: Sent;
  backoffs: Backoffs;
  inbox: Pick<Inbox, "storeNotices" | "announce">;
  ledger: Ledger;
  usage: Usage;
  hooks: Pick<Hooks, "onSettled">;
}

function bounced({ attempts, unconfirmed }: Entry, failure: Failure, at: number): Ending {
  const detail = `${failure.detail} One attempt had no clear outcome, so it may have arrived.`;
  return { status: "bounced", attempts, at, failure: unconfirmed ? { ...failure, detail } : failure };
}

function noticesFor(
  { entry: { mail, subscription, unconfirmed }, endings }: Settlement,
  guard: LoopGuard,
  now: number,
): Envelope[] {
  if (subscription !== null) return [];
  return endings.flatMap(([recipient, { status, failure }]) => {
    if ((!failure && !mail.wantsReceipt) || !guard.allows(mail, recipient, now)) return [];
    return failure
      ? bounce(mail, recipient, failure, toSeconds(now), unconfirmed)
      : receipt(mail, recipient, status, toSeconds(now));
  });
}

export class Outcomes {
  readonly #parts: Parts;
  readonly #loopGuard = new LoopGuard();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Records one round: who has the mail, who has refused it, and whom to back off from. */
  async settle(lane: DomainName, attempts: Attempt[]): Promise<void> {
    const { account, backoffs, usage } = this.#parts;
    const now = Date.now();
    const findings: Findings = { peerDown: peerIsDown(attempts), reached: new Set(), setbacks: new Map() };
    const settlements = attempts.map((attempt, index) => this.#read(attempt, index === 0, findings, now));
    await this.commit(settlements, () => {
      if (!findings.peerDown) for (const destination of [lane, ...findings.reached]) backoffs.lift(destination);
      for (const [destination, setback] of findings.setbacks) backoffs.extend(destination, setback, now);
    });
    for (const { entry } of settlements) if (entry.pending.length > 0) usage.count("deferred");
    for (const [destination, { failure }] of findings.setbacks) {
      const failures = backoffs.on(destination)?.failures;
      log("info", "deferred", { from: account.address.text, destination, error: failure.error, failures });
    }
  }

  /** Sorts one attempt's recipients into those that have ended and those that wait, and adds to `findings`. */
  #read(attempt: Attempt, isFirst: boolean, { peerDown, reached, setbacks }: Findings, now: number): Settlement {
    const { entry, outcomes, local, answerLost = false } = attempt;
    const attempts = entry.attempts + 1;
    const pending = [...(entry.withheld ?? [])];
    const endings: RecipientEnding[] = [];
    const backOff = (destination: string, setback: Setback): void => {
      if (!setbacks.has(destination)) setbacks.set(destination, setback);
    };
    entry.pending.forEach((recipient, index) => {
      const outcome = this.#afterPatience(entry, recipient, outcomes[index] as Outcome, now);
      if (outcome.kind === "refused") {
        endings.push([recipient, bounced({ ...entry, attempts }, outcome.failure, now)]);
      } else if (outcome.kind === "deferred") {
        pending.push(recipient);
        if (peerDown) backOff(entry.lane, outcome);
        // A peer that answered may have been speaking of this one message, so its recipient waits as well.
        if (!peerDown || (isFirst && outcome.failure.status !== undefined)) backOff(recipient, outcome);
      } else {
        endings.push([recipient, { status: outcome.kind, attempts, at: now }]);
        reached.add(recipient);
      }
    });
    const history = { attempts, answerLost: entry.answerLost || answerLost, unconfirmed: mayHaveArrived(attempt) };
    return { entry: { ...entry, ...history, pending }, endings, local };
  }

  /** A refusal that may pass is final once it has outlasted our patience, for this recipient and for this message. */
  #afterPatience(entry: Queued, recipient: string, outcome: Outcome, now: number): Outcome {
    if (outcome.kind !== "deferred" || !outcome.cause) return outcome;
    const { cause, failure } = outcome;
    // Only a new signature would help, and we cannot make one.
    if (entry.presigned && failure.error === "TIMESTAMP_EXPIRED") return { kind: "refused", failure };
    const since = Math.max(this.#parts.backoffs.refusedSince(recipient, cause) ?? now, entry.createdAt);
    if (now - since < PATIENCE[cause].period) return outcome;
    if (cause !== "foreign") return { kind: "refused", failure };
    const detail = `${failure.detail} It has done so for ${PATIENCE.foreign.period / HOUR} hours. The SVCB record of ${entry.lane} may name the wrong host, or a firewall may be in the way.`;
    return { kind: "refused", failure: { ...failure, error: "NOT_AN_ATP_SERVER", detail } };
  }

  /** Ends an entry for some recipients with no further attempt, for `commit`. The bounce adds the last error. */
  giveUp(entry: Queued, recipients: string[], { error, detail: reason }: Failure): Settlement {
    const endings = recipients.map((recipient): RecipientEnding => {
      const last = this.#parts.backoffs.delaying(recipient)?.failure;
      const detail = last ? `${reason} The last error was ${last.error}: ${last.detail}` : reason;
      return [recipient, bounced(entry, { error, detail }, Date.now())];
    });
    return { entry: { ...entry, pending: entry.pending.filter((to) => !recipients.includes(to)) }, endings };
  }

  /** Writes the settlements and their notices in one transaction. Their lanes must be reserved. */
  async commit(settlements: Settlement[], alongside?: () => void): Promise<void> {
    const { db, account, queue, sent, inbox, ledger, hooks } = this.#parts;
    const { limits } = await account.profile();
    const drafts = settlements.flatMap((settlement) =>
      noticesFor(settlement, this.#loopGuard, Date.now()).map((envelope) => ({
        envelope,
        party: settlement.entry.party,
      })),
    );
    const notices = await account.sign(drafts.map(({ envelope }) => envelope));
    db.transaction(() => {
      queue.update(settlements.map(({ entry }) => entry));
      for (const { entry, endings } of settlements) sent.recordEndings(entry.mail.nonce, entry.createdAt, endings);
      for (const { entry, endings } of settlements) hooks.onSettled(entry, endings);
      drafts.forEach(({ party }, index) => {
        inbox.storeNotices(notices.slice(index, index + 1), { party, aboutOutbox: party !== account.party });
      });
      alongside?.();
    });
    if (notices.length > 0) inbox.announce(limits);
    ledger.onFreed(limits);
    for (const settlement of settlements) this.#count(settlement);
  }

  #count({ entry: { mail }, endings, local }: Settlement): void {
    for (const [to, { failure }] of endings) {
      this.#parts.usage.count(failure ? "bounced" : local ? "delivered_local" : "delivered_remote");
      if (failure) log("info", "bounced", { from: mail.sender, to, nonce: mail.nonce, error: failure.error });
    }
  }
}
