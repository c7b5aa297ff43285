/** The report on a domain: its records, DNSSEC, and whether its endpoint answers. */
import { checkHosted } from "../../dns-records/check.ts";
import type { Report } from "../network/endpoint-check.ts";
import { checkEndpoint, isSound } from "../network/endpoint-check.ts";
import { providerResolver } from "../network/resolver.ts";
import type { Tenant } from "./tenant.ts";
import { type DomainView, viewOf } from "./view.ts";
import { lookAtDns, tenantResolver } from "./watching.ts";

export type HostedReport = Report & Pick<DomainView, "status" | "ownership">;

export async function checkTenant(tenant: Tenant): Promise<HostedReport> {
  const { env, claim } = tenant;
  const { domain } = claim;
  const watched = tenant.watch.get() !== undefined;
  const resolver = watched ? tenantResolver(tenant) : providerResolver(env);
  if (watched) await lookAtDns(tenant, resolver);
  const { status, ownership, records } = viewOf(tenant);
  const served = tenant.profile().records;
  const aliased = watched && records.some(({ type }) => type === "CNAME");
  const [findings, endpoint] = await Promise.all([
    checkHosted(resolver, domain, watched ? records : served, aliased ? served : []),
    checkEndpoint(env, resolver, domain),
  ]);
  const ok = status === "active" && isSound(findings, endpoint);
  return { domain, hosted: true, status, ownership, ok, ...findings, endpoint };
}
