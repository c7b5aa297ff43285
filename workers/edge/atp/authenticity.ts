/** The checks on a message that arrives signed: ATS (ATP §4.2.4), then ATK (§4.3.4). */
import { lookUpKey } from "../../../dns-records/atk.ts";
import { evaluateAts } from "../../../dns-records/ats.ts";
import type { Resolver } from "../../../dns-records/resolver.ts";
import type { Env } from "../../../durable-objects/env.ts";
import { hostedProfile, profileChanges } from "../../../durable-objects/tenant/profile-cache.ts";
import type { Key } from "../../../src/atp/keys.ts";
import type { Inbound, Verdicts } from "../../../src/atp/mail.ts";
import { type SignedEnvelope, verify } from "../../../src/atp/signature.ts";
import { ExpiringCache } from "../../../src/expiring-cache.ts";
import { toSeconds } from "../../../src/time.ts";

interface Standing {
  key: Key;
  verdicts: Verdicts;
}

/** What DNS said of a key and a source within this second, so that a run of mail is checked against it once. */
const standings = new ExpiringCache<string, Standing>(1000);

async function standingOf(resolver: Resolver, { envelope, keyId }: SignedEnvelope, source?: string): Promise<Standing> {
  const now = toSeconds(Date.now());
  // The key's name includes the sender's domain.
  const name = `${keyId} ${source} ${profileChanges()}`;
  const known = standings.get(name, now);
  if (known) return known;
  const ats = await evaluateAts(resolver, envelope.from.domain, source);
  const { key, dnssec } = await lookUpKey(resolver, keyId, now);
  return standings.set(
    name,
    { key, verdicts: { ats: ats.result, atk: "pass", dnssec: ats.dnssec && dnssec } },
    now + 1,
  );
}

export type Authenticate = (message: SignedEnvelope) => Promise<Inbound>;

/** For one request. A key's first standing holds for all of it, so that no message overtakes one that was refused. */
export function authenticator(resolver: Resolver, source?: string): Authenticate {
  const seen = new Map<string, Promise<Standing>>();
  return async (message) => {
    const standing = seen.get(message.keyId) ?? standingOf(resolver, message, source);
    seen.set(message.keyId, standing);
    const { key, verdicts } = await standing;
    return { mail: await verify(message, key), verdicts };
  };
}

/** The tenant's claim, if the message names a key that a tenant here has registered and holds itself. */
export async function outsideKeyOwner(env: Env, { envelope, keyId }: SignedEnvelope): Promise<string | undefined> {
  const profile = await hostedProfile(env, envelope.from.domain);
  return profile?.outsideSelectors.includes(keyId.slice(0, keyId.indexOf(".atk."))) ? profile.claim : undefined;
}
