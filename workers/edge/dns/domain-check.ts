/** The report on any domain, hosted here or not. */
import { checkAny } from "../../../dns-records/check.ts";
import type { Env } from "../../../durable-objects/env.ts";
import type { Report } from "../../../durable-objects/network/endpoint-check.ts";
import { checkEndpoint, isSound } from "../../../durable-objects/network/endpoint-check.ts";
import { checkingResolver, providerResolver } from "../../../durable-objects/network/resolver.ts";
import { needsNoProof } from "../../../durable-objects/tenant/ownership.ts";
import { hostedProfile } from "../../../durable-objects/tenant/profile-cache.ts";
import type { DomainName } from "../../../src/atp/address.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { toSeconds } from "../../../src/time.ts";

/** As any stranger sees the domain. It changes nothing. */
export async function checkDomain(env: Env, domain: DomainName, selectors: string[]): Promise<Report> {
  const resolver = needsNoProof(settingsOf(env), domain) ? providerResolver(env) : checkingResolver(env);
  const [findings, endpoint, profile] = await Promise.all([
    checkAny(resolver, domain, selectors, toSeconds(Date.now())),
    checkEndpoint(env, resolver, domain),
    hostedProfile(env, domain),
  ]);
  return { domain, hosted: profile !== undefined, ok: isSound(findings, endpoint), ...findings, endpoint };
}
