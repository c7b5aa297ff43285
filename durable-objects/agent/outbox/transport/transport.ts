/** One round of a lane: signs its mail afresh if need be, and hands it to a mailbox here or to a peer. */
import type { DomainName } from "../../../../src/atp/address.ts";
import { restamp } from "../../../../src/atp/envelope.ts";
import { envelopeOf, type Mail } from "../../../../src/atp/mail.ts";
import { type Signer, sign } from "../../../../src/atp/signature.ts";
import { answerFor, readAnswer } from "../../../../src/atp/transfer-answer.ts";
import { Refusal } from "../../../../src/errors.ts";
import { toSeconds } from "../../../../src/time.ts";
import type { Env } from "../../../env.ts";
import { problemOf } from "../../../rpc/call.ts";
import { deliver, LOCAL_VERDICTS } from "../../../rpc/local-delivery.ts";
import type { Profile } from "../../../tenant/profile.ts";
import { checkNotPaused } from "../../../tenant/profile.ts";
import { forgetProfile, hostedProfile } from "../../../tenant/profile-cache.ts";
import type { Account } from "../../account/account.ts";
import type { Backoffs } from "../backoff.ts";
import type { Queued } from "../queue.ts";
import { type Attempt, failed, type Round } from "./attempt.ts";
import type { RemoteParts } from "./remote.ts";
import { sendToPeer } from "./remote.ts";

/** Leaves a message most of its 300 s to arrive in, even at a peer whose clock runs ahead. */
const FRESH_SECONDS = 60;

async function freshen({ mail, presigned }: Queued, signer: Signer): Promise<Mail> {
  const now = toSeconds(Date.now());
  if (presigned || (mail.keyId === signer.keyId && now - mail.timestamp <= FRESH_SECONDS)) return mail;
  return sign(restamp(envelopeOf(mail), now), signer);
}

/** As much of the round as can be signed and goes under one key, so that a key refused cannot reorder it. */
async function signRound(round: Round, signer: Signer): Promise<Round> {
  const [first, ...rest] = round;
  const fresh: Round = [{ ...first, mail: await freshen(first, signer) }];
  for (const entry of rest) {
    const mail = await freshen(entry, signer).catch(() => undefined);
    if (!mail || mail.keyId !== fresh[0].mail.keyId) break;
    fresh.push({ ...entry, mail });
  }
  return fresh;
}

async function deliverLocally(env: Env, host: Profile, round: Round): Promise<Attempt[]> {
  checkNotPaused(host);
  const parcels = round.map(({ mail, pending }) => ({
    inbound: { mail, verdicts: LOCAL_VERDICTS },
    recipients: pending.map((address) => ({ address, claim: host.claim })),
  }));
  const receptions = await deliver(env, parcels);
  return round.map((entry, index) => {
    const answer = answerFor(entry.mail.nonce, receptions[index] ?? []);
    const outcomes = entry.pending.map((to) => readAnswer(answer, to, entry.mail, { answerWasLost: false }));
    return { entry, outcomes, local: true };
  });
}

interface Parts extends RemoteParts {
  account: Account;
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
      const profile = await this.#senderProfile(first);
      const signed = await signRound(round, await account.signer(profile));
      const host = await hostedProfile(env, lane);
      if (host) return await deliverLocally(env, host, signed);
      if (!first.presigned && !profile.signingKey?.published) {
        throw new Refusal("UNAVAILABLE", `DNS does not show the signing key of ${profile.domain} yet.`);
      }
      return await sendToPeer({ env, queue, order }, lane, signed);
    } catch (error) {
      const problem = problemOf(error);
      // A domain with no service has none for any of its mail.
      return (problem.error === "NO_ATP_SERVICE" ? round : [first]).map((entry) => failed(entry, problem));
    }
  }

  /** Throws unless the sender may send now. After a peer has refused our key, it looks for a newer one. */
  async #senderProfile({ pending }: Queued): Promise<Profile> {
    const { account, backoffs } = this.#parts;
    if (pending.some((recipient) => backoffs.on(recipient)?.keyRefusedSince)) forgetProfile(account.record);
    const profile = await account.profile();
    if (!account.isActive || profile.status !== "active") {
      throw new Refusal("UNAVAILABLE", "The sender is suspended or its domain is not active, so its mail waits.");
    }
    checkNotPaused(profile);
    return profile;
  }
}
