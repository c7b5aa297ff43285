/** Each isolate keeps tenants' profiles for a short while, which takes Domain off the path of a message. */
import { atkName } from "../../dns-records/atk.ts";
import type { DomainName } from "../../src/atp/address.ts";
import { importPrivateKey } from "../../src/atp/keys.ts";
import type { Signer } from "../../src/atp/signature.ts";
import { Refusal } from "../../src/errors.ts";
import { ExpiringCache } from "../../src/expiring-cache.ts";
import { unseal } from "../../src/provider/sealing.ts";
import { OPEN_POLICY } from "../../src/provider/sender-policy.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { SECOND } from "../../src/time.ts";
import { domainAt, domainNameAt, type Env } from "../env.ts";
import type { Profile } from "./profile.ts";
import { sealingPurpose } from "./secrets.ts";

/** A change to a tenant takes at most this long to reach every isolate. */
const PROFILE_LIFETIME = 25 * SECOND;
/** For when "not hosted" would be a permanent answer to a sender. */
export const JUST_NOW = SECOND;

/** In bytes, since a policy can make one profile 300 times the size of another. */
const profiles = new ExpiringCache<string, Profile>(8_000_000);
const holders = new ExpiringCache<DomainName, { claim: string | null; at: number }>(5000);
const signers = new ExpiringCache<string, Signer>(500);
/** Keeps an answer that was on its way during a change out of the cache. */
let changes = 0;

/** Makes a change take effect at once in this isolate. */
export function forgetProfile({ claim, domain }: Pick<Profile, "claim" | "domain">): void {
  changes++;
  profiles.delete(claim);
  holders.delete(domain);
}

/** Grows with every change that this isolate knows of, for a cache of what is derived from profiles. */
export function profileChanges(): number {
  return changes;
}

/** About what it takes in memory, where each string has some 32 bytes of its own. */
function sizeOf(profile: Profile): number {
  const lists = [profile.policy, profile.subscribers ?? OPEN_POLICY].flatMap(({ allow, block }) => [allow, block]);
  return lists.reduce((bytes, list) => bytes + 32 * list.length, 2048 + JSON.stringify(profile).length);
}

export async function profileOfClaim(env: Env, claim: string): Promise<Profile> {
  const [now, before] = [Date.now(), changes];
  const cached = profiles.get(claim, now);
  if (cached) return cached;
  const profile = await domainAt(env, claim).profile();
  return before === changes ? profiles.set(claim, profile, now + PROFILE_LIFETIME, sizeOf(profile)) : profile;
}

async function servingProfile(env: Env, claim: string | null): Promise<Profile | undefined> {
  if (claim === null) return undefined;
  try {
    const profile = await profileOfClaim(env, claim);
    return profile.status === "active" || profile.status === "suspended" ? profile : undefined;
  } catch (error) {
    if (error instanceof Refusal && error.code === "NOT_FOUND") return undefined;
    throw error;
  }
}

/** The tenant that gets this domain's mail, if it is hosted here. */
export async function hostedProfile(
  env: Env,
  domain: DomainName,
  absenceLifetime = PROFILE_LIFETIME,
): Promise<Profile | undefined> {
  const [now, before] = [Date.now(), changes];
  const holder = holders.get(domain, now);
  const known = holder && (await servingProfile(env, holder.claim));
  if (known || (holder && now - holder.at < absenceLifetime)) return known;
  const claim = await domainNameAt(env, domain).activeClaim();
  if (before === changes) holders.set(domain, { claim, at: now }, now + PROFILE_LIFETIME);
  // What is cached of this claim may be from before it became active.
  if (claim !== null && profiles.get(claim, now)?.status !== "active") profiles.delete(claim);
  return servingProfile(env, claim);
}

export async function signerOf(env: Env, { claim, domain, signingKey }: Profile): Promise<Signer> {
  if (!signingKey?.sealed)
    throw new Refusal("UNAVAILABLE", `${domain} has no key to sign with yet.`, { retry_after: 5 });
  const { selector, kind, sealed } = signingKey;
  const cached = signers.get(sealed, 0);
  if (cached) return cached;
  const privateKey = await unseal(settingsOf(env), sealingPurpose(claim, selector), sealed);
  return signers.set(sealed, { keyId: atkName(selector, domain), key: await importPrivateKey(kind, privateKey) });
}
