import { parseAtk } from "../../dns-records/atk.ts";
import { CachingResolver, memoized } from "../../dns-records/cache.ts";
import { mirrored, mirrorOf } from "../../dns-records/delegation.ts";
import { dohResolver } from "../../dns-records/doh.ts";
import type { DnsRecord, Resolver } from "../../dns-records/resolver.ts";
import { toDomainName } from "../../src/atp/address.ts";
import { Refusal } from "../../src/errors.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import type { Env } from "../env.ts";
import { needsNoProof } from "../tenant/ownership.ts";
import { hostedProfile, profileOfClaim } from "../tenant/profile-cache.ts";

let outside: CachingResolver | undefined;

function uncachedResolver(env: Env): Resolver {
  return dohResolver({ urls: settingsOf(env).dohUrls, fetch: (url, init) => fetch(url, init) });
}

/** DNS as the rest of the world sees it, cached in this isolate. */
export function outsideResolver(env: Env): CachingResolver {
  outside ??= new CachingResolver(uncachedResolver(env), () => Date.now());
  return outside;
}

/** For one check: it neither reads this isolate's cache nor leaves an absence in it. */
export function checkingResolver(env: Env): Resolver {
  return memoized(uncachedResolver(env));
}

/** The records of the hosted domain whose `_atp` tree holds this name, if there is one. */
export async function hostedRecords(env: Env, name: string): Promise<DnsRecord[] | undefined> {
  const [, rest] = /(?:^|\.)_atp\.([^_]+)$/.exec(name) ?? [];
  const domain = rest === undefined ? undefined : toDomainName(rest);
  return domain && (await hostedProfile(env, domain))?.records;
}

/** The records of the claim whose part of the provider's zone holds this name, if the name is in such a part. */
export async function mirrorRecords(env: Env, name: string): Promise<DnsRecord[] | undefined> {
  const [, claim, zone] = /(?:^|\.)_atp\.([0-9a-f]{24})\.([^_]+)$/.exec(name) ?? [];
  if (!claim || !zone || zone !== settingsOf(env).dnsZone) return undefined;
  try {
    const { records, domain } = await profileOfClaim(env, claim);
    return mirrored(records, domain, mirrorOf(claim, zone));
  } catch (error) {
    if (error instanceof Refusal && error.code === "NOT_FOUND") return [];
    throw error;
  }
}

function isRevocation({ name, value }: DnsRecord): boolean {
  return name.includes(".atk._atp.") && parseAtk(value).revoked;
}

/**
 * DNS as it judges a sender, hosted here or not. Our own records stand in only for a local .test domain, which has no
 * other DNS, and for a key that its tenant has revoked, which DNS may still show.
 */
export function providerResolver(env: Env, dns: Resolver = outsideResolver(env)): Resolver {
  return {
    async resolve(name, type) {
      const own = (await hostedRecords(env, name))?.filter((record) => record.name === name && record.type === type);
      const records = own?.filter((record) => needsNoProof(settingsOf(env), name) || isRevocation(record));
      if (!records?.length) return dns.resolve(name, type);
      return { name, values: records.map((record) => record.value), dnssec: false, ttl: 0 };
    },
  };
}
