/** Mail for a domain that is on its way to this provider must wait, and not bounce. */
import { discover, sameServer } from "../../dns-records/discovery.ts";
import type { Resolver } from "../../dns-records/resolver.ts";
import type { DomainName } from "../../src/atp/address.ts";
import { Refusal } from "../../src/errors.ts";
import { ExpiringCache } from "../../src/expiring-cache.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import type { PendingClaim } from "../domain-name/domain-name.ts";
import type { Env } from "../env.ts";
import { domainNameAt } from "../env.ts";
import { reply } from "../rpc/call.ts";
import { JUST_NOW } from "./profile-cache.ts";

const known = new ExpiringCache<DomainName, { claim: PendingClaim | null }>(1000);

/** A claim to the domain that DNS has yet to prove, if there is one. */
export async function pendingClaim(env: Env, domain: DomainName): Promise<PendingClaim | null> {
  const cached = known.get(domain, Date.now());
  if (cached) return cached.claim;
  const claim = await domainNameAt(env, domain).pendingClaim();
  return known.set(domain, { claim }, Date.now() + JUST_NOW).claim;
}

export function notActiveYet(domain: DomainName): Refusal {
  return new Refusal("UNAVAILABLE", `${domain} is being set up here, and is not active yet. Try again later.`);
}

/** Undefined while DNS fails. */
async function namesUs(env: Env, domain: DomainName, dns: Resolver): Promise<boolean | undefined> {
  const targets = await reply(() => discover(dns, domain));
  if ("problem" in targets) return targets.problem.error === "NO_ATP_SERVICE" ? false : undefined;
  return targets.value.some((target) => sameServer(settingsOf(env), target));
}

/**
 * For a domain that is not hosted here.
 * @param sentHere The mail was sent here for this domain's sake, so the sender's DNS names us even if our cache does not.
 */
export async function isMovingIn(env: Env, domain: DomainName, sentHere: boolean, dns: Resolver): Promise<boolean> {
  const claim = await pendingClaim(env, domain);
  if (!claim) return false;
  return (sentHere && claim.imported) || ((await namesUs(env, domain, dns)) ?? sentHere);
}
