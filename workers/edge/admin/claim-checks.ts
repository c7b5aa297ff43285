/** What must hold before a claim is made. */
import { proofName, provenClaims } from "../../../dns-records/proof.ts";
import type { Setup } from "../../../durable-objects/domain/claim/claim.ts";
import { domainNameAt, type Env } from "../../../durable-objects/env.ts";
import { checkingResolver } from "../../../durable-objects/network/resolver.ts";
import { alreadyHosted, needsNoProof } from "../../../durable-objects/tenant/ownership.ts";
import type { DomainName } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";
import { settingsOf } from "../../../src/provider/settings.ts";

export function checkSetup(env: Env, setup: Setup | undefined): void {
  if (setup !== "cname" || settingsOf(env).dnsZone) return;
  const detail =
    'This provider has no zone for CNAMEs to point into. Use "direct", or have the operator set AGENTPOST_DNS_ZONE.';
  throw new Refusal("INVALID_REQUEST", detail);
}

/** Only a claim that DNS still proves stands in the way of a new one. */
export async function checkClaimable(env: Env, domain: DomainName): Promise<void> {
  const settings = settingsOf(env);
  // Its records would share names with the targets of tenants' CNAMEs.
  if (settings.dnsZone && domain.endsWith(`.${settings.dnsZone}`)) {
    throw new Refusal(
      "INVALID_DOMAIN",
      `${domain} is inside ${settings.dnsZone}, which the provider keeps for CNAME targets.`,
    );
  }
  const holder = await domainNameAt(env, domain).activeClaim();
  if (holder === null) return;
  if (needsNoProof(settings, domain)) throw alreadyHosted(domain);
  const proven = await provenClaims(checkingResolver(env), domain).catch(() => [holder]);
  if (!proven.includes(holder)) return;
  const detail = `${domain} is already hosted here. To start afresh, delete it, or remove its proof at ${proofName(domain)}.`;
  throw new Refusal("ALREADY_EXISTS", detail);
}
