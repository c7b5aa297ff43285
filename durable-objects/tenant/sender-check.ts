/**
 * Whether a sender may send now, and with which verdicts. Every path decides that here, at the time of delivery:
 * `checkMaySend` when we take mail from an agent, `checkMayDeliver` when it leaves the outbox, and `SenderCheck` or
 * `checkLocalMail` before it enters a mailbox.
 */
import { lookUpKey } from "../../dns-records/atk.ts";
import { evaluateAts, THIS_PROVIDER } from "../../dns-records/ats.ts";
import { atsName } from "../../dns-records/ats-policy.ts";
import { memoized } from "../../dns-records/cache.ts";
import type { Resolver } from "../../dns-records/resolver.ts";
import type { DomainName } from "../../src/atp/address.ts";
import type { Key } from "../../src/atp/keys.ts";
import type { Inbound, Mail, Verdicts } from "../../src/atp/mail.ts";
import type { SignedEnvelope } from "../../src/atp/signature.ts";
import { signedEnvelopeOf, verify } from "../../src/atp/signature.ts";
import { Refusal } from "../../src/errors.ts";
import { ExpiringCache } from "../../src/expiring-cache.ts";
import { SECOND, toSeconds } from "../../src/time.ts";
import type { Env } from "../env.ts";
import { agentAt } from "../env.ts";
import { providerResolver } from "../network/resolver.ts";
import type { Profile } from "./profile.ts";
import { checkNotPaused } from "./profile.ts";
import { hostedProfile, profileChanges } from "./profile-cache.ts";

interface Standing {
  key: Key;
  verdicts: Verdicts;
}

/** What DNS said of a key and a source within this second, so that a run of mail is checked against it once. */
const standings = new ExpiringCache<string, Standing>(1000);
/** The same for local mail under our own keys. */
const localVerdicts = new ExpiringCache<string, Verdicts>(1000);
/** Keys from DNS that have verified our own signature, with the tenant's public key that made it. */
const matchingKeys = new WeakMap<Key, string>();
/** DNS names that have just failed, so that local mail does not wait for a time-out in each round. */
const outages = new ExpiringCache<string, true>(1000);
const OUTAGE = 30 * SECOND;
/** DNS names whose last answer refused local mail. A failure of DNS does not undo that. */
const refusing = new ExpiringCache<string, true>(1000);

export function checkMaySend(profile: Profile): void {
  const { status, domain } = profile;
  if (status === "suspended") throw new Refusal("DOMAIN_SUSPENDED", `${domain} is suspended by the operator.`);
  if (status !== "active") {
    throw new Refusal("DOMAIN_NOT_ACTIVE", `${domain} is ${status}, and sends no mail until DNS proves its ownership.`);
  }
  checkNotPaused(profile);
}

/** For queued mail, which waits while this throws. */
export function checkMayDeliver(profile: Profile, agentIsActive: boolean, presigned: boolean): void {
  if (!agentIsActive || profile.status !== "active") {
    throw new Refusal("UNAVAILABLE", "The sender is suspended or its domain is not active, so its mail waits.");
  }
  checkNotPaused(profile);
  if (!presigned && !profile.signingKey?.published) {
    throw new Refusal("UNAVAILABLE", `DNS does not show the signing key of ${profile.domain} yet.`);
  }
}

/** ATS (ATP §4.2.4), then ATK (§4.3.4). */
async function standingOf(resolver: Resolver, domain: DomainName, keyId: string, source?: string): Promise<Standing> {
  const now = toSeconds(Date.now());
  // The key's name includes the sender's domain.
  const name = `${keyId} ${source} ${profileChanges()}`;
  const known = standings.get(name, now);
  if (known) return known;
  const ats = await evaluateAts(resolver, domain, source);
  const { key, dnssec } = await lookUpKey(resolver, keyId, now);
  const verdicts = { ats: ats.result, atk: "pass", dnssec: ats.dnssec && dnssec } as const;
  return standings.set(name, { key, verdicts }, now + 1);
}

function isOutsideKey({ outsideSelectors }: Profile, keyId: string): boolean {
  return outsideSelectors.includes(keyId.slice(0, keyId.indexOf(".atk.")));
}

/** The tenant's claim, if the message names a key that a tenant here has registered and holds itself. */
export async function outsideKeyOwner(env: Env, { envelope, keyId }: SignedEnvelope): Promise<string | undefined> {
  const profile = await hostedProfile(env, envelope.from.domain);
  return profile && isOutsideKey(profile, keyId) ? profile.claim : undefined;
}

/**
 * A suspension here holds whatever the key. Beyond that, a domain that is moving may also send from another provider,
 * so only mail under a tenant's outside key must come from an agent here that could submit it.
 */
async function checkHostedSender(env: Env, { envelope: { from }, keyId }: SignedEnvelope): Promise<void> {
  const profile = await hostedProfile(env, from.domain);
  if (!profile) return;
  const outsideKey = isOutsideKey(profile, keyId);
  if (outsideKey || profile.status === "suspended") checkMaySend(profile);
  // A domain that is paused for a move has its agents at the new provider by now.
  if (profile.paused) return;
  try {
    await agentAt(env, { claim: profile.claim, name: from.name }).fingerprint({ kind: "vouched" });
  } catch (error) {
    if (!(error instanceof Refusal) || error.code !== "UNAUTHORIZED") throw error;
    if (!outsideKey) return;
    throw new Refusal("SENDER_MISMATCH", `There is no agent ${from.mailbox} to send this, or to get its bounces.`);
  }
}

/** For signed mail in one request. A sender's first standing holds for all of it, so that none overtakes a refusal. */
export class SenderCheck {
  readonly #env: Env;
  readonly #source: string | undefined;
  readonly #resolver: Resolver;
  readonly #standings = new Map<string, Promise<Standing>>();
  readonly #senders = new Map<string, Promise<void>>();

  /** @param dns Outside DNS. */
  constructor(env: Env, source: string | undefined, dns: Resolver) {
    this.#env = env;
    this.#source = source;
    this.#resolver = memoized(providerResolver(env, dns));
  }

  async verify(message: SignedEnvelope): Promise<Inbound> {
    const { keyId, envelope } = message;
    const standing =
      this.#standings.get(keyId) ?? standingOf(this.#resolver, envelope.from.domain, keyId, this.#source);
    this.#standings.set(keyId, standing);
    const { key, verdicts } = await standing;
    const mail = await verify(message, key);
    const sender = `${keyId} ${mail.sender}`;
    const allowed = this.#senders.get(sender) ?? checkHostedSender(this.#env, message);
    this.#senders.set(sender, allowed);
    await allowed;
    return { mail, verdicts };
  }
}

/** Runs a check of one DNS name. Gives undefined while that name fails, unless its last answer was a refusal. */
async function despiteOutage<Result>(name: string, check: () => Promise<Result>): Promise<Result | undefined> {
  if (outages.get(name, Date.now())) return undefined;
  try {
    const result = await check();
    refusing.delete(name);
    return result;
  } catch (error) {
    if (!(error instanceof Refusal) || error.code === "UNAVAILABLE") throw error;
    if (!error.code.endsWith("_TEMPORARY_FAILURE")) refusing.set(name, true);
    if (refusing.get(name, Date.now())) throw error;
    outages.set(name, true, Date.now() + OUTAGE);
    return undefined;
  }
}

/**
 * For mail from an outbox to a mailbox here. It is checked against DNS as another provider would check it. While DNS
 * fails, nothing is known of the policy, and the Domain's last look at DNS vouches for our own key.
 */
export async function checkLocalMail(env: Env, sender: Profile, mail: Mail, presigned: boolean): Promise<Verdicts> {
  const ours = presigned ? undefined : sender.signingKey?.publicKey;
  const now = toSeconds(Date.now());
  const name = `${mail.keyId} ${ours} ${profileChanges()}`;
  const known = localVerdicts.get(name, now);
  if (known) return known;
  const resolver = providerResolver(env);
  const checkKey = async (): Promise<{ dnssec: boolean }> => {
    const { key, dnssec } = await lookUpKey(resolver, mail.keyId, now);
    if (!ours || matchingKeys.get(key) !== ours) await verify(signedEnvelopeOf(mail), key);
    if (ours) matchingKeys.set(key, ours);
    return { dnssec };
  };
  const ats = await despiteOutage(atsName(sender.domain), () => evaluateAts(resolver, sender.domain, THIS_PROVIDER));
  const atk = await (ours ? despiteOutage(mail.keyId, checkKey) : checkKey());
  const verdicts = { ats: ats?.result ?? "neutral", atk: "pass", dnssec: Boolean(ats?.dnssec && atk?.dnssec) } as const;
  return ours ? localVerdicts.set(name, verdicts, now + 1) : verdicts;
}
