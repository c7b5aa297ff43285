import { CachingResolver, memoized } from "../../dns-records/cache.ts";
import { mirrored, mirrorOf } from "../../dns-records/delegation.ts";
import { dohResolver } from "../../dns-records/doh.ts";
import type { DnsRecord, Resolver } from "../../dns-records/resolver.ts";
import { toDomainName } from "../../src/atp/address.ts";
import { Refusal } from "../../src/errors.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import type { Env } from "../env.ts";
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

/** Answers from our own tenants' records where they have one, and otherwise asks outside. */
export function providerResolver(env: Env): Resolver {
  return {
    async resolve(name, type) {
      const records = (await hostedRecords(env, name))?.filter((own) => own.name === name && own.type === type);
      if (!records?.length) return outsideResolver(env).resolve(name, type);
      return { name, values: records.map((record) => record.value), dnssec: false, ttl: 0 };
    },
  };
}
