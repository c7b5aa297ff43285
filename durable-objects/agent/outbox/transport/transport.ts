/** One round of a lane: signs its mail afresh if need be, and hands it to a mailbox here or to a peer. */
import type { DomainName } from "../../../../src/atp/address.ts";
import { restamp } from "../../../../src/atp/envelope.ts";
import { envelopeOf, type Mail } from "../../../../src/atp/mail.ts";
import { readAnswer } from "../../../../src/atp/outcome.ts";
import type { PassingCause } from "../../../../src/atp/retry.ts";
import { type Signer, sign } from "../../../../src/atp/signature.ts";
import type { TransferAnswer } from "../../../../src/atp/transfer-answer.ts";
import { answerFor, answerWithProblem } from "../../../../src/atp/transfer-answer.ts";
import type { Problem } from "../../../../src/errors.ts";
import { toSeconds } from "../../../../src/time.ts";
import { problemOf, reply } from "../../../rpc/call.ts";
import type { Parcel } from "../../../rpc/local-delivery.ts";
import { deliver } from "../../../rpc/local-delivery.ts";
import { pendingClaim } from "../../../tenant/pending.ts";
import type { Profile } from "../../../tenant/profile.ts";
import { checkNotPaused } from "../../../tenant/profile.ts";
import { forgetProfile, hostedProfile } from "../../../tenant/profile-cache.ts";
import { checkLocalMail, checkMayDeliver } from "../../../tenant/sender-check.ts";
import type { Account } from "../../account/account.ts";
import type { Ledger } from "../../quota/ledger.ts";
import type { Backoffs } from "../backoff.ts";
import type { Queued } from "../queue.ts";
import { type Attempt, allOf, failed, type Round } from "./attempt.ts";
import type { RemoteParts } from "./remote.ts";
import { sendToPeer } from "./remote.ts";

/** Leaves a message most of its 300 s to arrive in, even at a peer whose clock runs ahead. */
const FRESH_SECONDS = 60;

/** @param maxAge Seconds. */
async function freshen({ mail, presigned }: Queued, signer: Signer, maxAge: number): Promise<Mail> {
  const now = toSeconds(Date.now());
  if (presigned || (mail.keyId === signer.keyId && Math.abs(now - mail.timestamp) <= maxAge)) return mail;
  return sign(restamp(envelopeOf(mail), now), signer);
}

/** As much of the round as can be signed and goes under one key, so that a key refused cannot reorder it. */
async function signRound([first, ...rest]: Round, signer: Signer, maxAge: number): Promise<Round> {
  const fresh: Round = [{ ...first, mail: await freshen(first, signer, maxAge) }];
  for (const entry of rest) {
    const mail = await freshen(entry, signer, maxAge).catch(() => undefined);
    if (!mail || mail.keyId !== fresh[0].mail.keyId) break;
    fresh.push({ ...entry, mail });
  }
  return fresh;
}

function localAttempt(entry: Queued, answer: TransferAnswer): Attempt {
  const outcomes = entry.pending.map((to) => readAnswer(answer, to, entry.mail, { answerWasLost: false }));
  return { entry, outcomes, local: true };
}

/** The sender is checked as another provider would check it. */
async function deliverLocally(
  { env, ledger }: Pick<Parts, "env" | "ledger">,
  sender: Profile,
  host: Profile,
  round: Round,
): Promise<Attempt[]> {
  checkNotPaused(host);
  const [first] = round;
  const checked = await reply(() => checkLocalMail(env, sender, first.mail, first.presigned));
  if ("problem" in checked) {
    const { error, detail } = checked.problem;
    // Mail waits for as long as DNS lacks our own key, whether or not the Domain has noticed yet.
    if (first.presigned || !error.startsWith("ATK_")) return [localAttempt(first, answerWithProblem(checked.problem))];
    return [allOf(first, { kind: "deferred", failure: { error, detail }, wholePeer: true })];
  }
  const parcels: Parcel[] = round.map(({ mail, pending, presigned, party }) => ({
    inbound: {
      mail,
      verdicts: checked.value,
      signedHere: !presigned,
      chargedTo: host.claim === sender.claim ? party : undefined,
    },
    recipients: pending.map((address) => ({ address, claim: host.claim })),
  }));
  const receptions = await deliver(env, parcels);
  for (const party of new Set(round.filter((_, index) => parcels[index]?.inbound.overdrawn).map(({ party }) => party)))
    ledger.markOverdrawn(party);
  return round.map((entry, index) => localAttempt(entry, answerFor(entry.mail.nonce, receptions[index] ?? [])));
}

interface Parts extends RemoteParts {
  account: Account;
  ledger: Ledger;
  backoffs: Backoffs;
}

export class Transport {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Reports on the first so many entries. Those that it leaves out were not tried. */
  async send(lane: DomainName, round: Round): Promise<Attempt[]> {
    const { env, account, queue, order } = this.#parts;
    const [first] = round;
    try {
      // After a peer has refused our key there may be a newer one.
      if (this.#wasRefused(first, "key")) forgetProfile(account.record);
      const profile = await account.profile();
      checkMayDeliver(profile, account.isActive, first.presigned);
      const maxAge = this.#wasRefused(first, "clock") ? 0 : FRESH_SECONDS;
      const signed = await signRound(round, await account.signer(profile), maxAge);
      const host = await hostedProfile(env, lane);
      if (host) return await deliverLocally(this.#parts, profile, host, signed);
      return await sendToPeer({ env, queue, order }, lane, signed);
    } catch (error) {
      const problem = problemOf(error);
      return ["NO_ATP_SERVICE", "RELAY_DENIED"].includes(problem.error)
        ? this.#withoutService(round, problem)
        : [failed(first, problem)];
    }
  }

  #wasRefused({ pending }: Queued, cause: PassingCause): boolean {
    return pending.some((recipient) => this.#parts.backoffs.refusedSince(recipient, cause) !== undefined);
  }

  /**
   * A domain with no service has none for any of its mail. But mail that was already waiting, or that is for a domain
   * being imported here, is probably caught between two steps of a move.
   */
  async #withoutService(round: Round, problem: Problem): Promise<Attempt[]> {
    const { env, backoffs } = this.#parts;
    const [first] = round;
    const wasWaiting = first.pending.some((recipient) => backoffs.delaying(recipient));
    if (!wasWaiting && !(await pendingClaim(env, first.lane))?.imported) {
      return round.map((entry) => failed(entry, problem));
    }
    const failure = { error: problem.error, detail: problem.detail };
    return [allOf(first, { kind: "deferred", failure, wholePeer: true, cause: "hosting" })];
  }
}
