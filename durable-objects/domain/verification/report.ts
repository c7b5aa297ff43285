/** The report on a domain: its records, DNSSEC, and whether its endpoint answers. */
import { checkHosted } from "../../../dns-records/check.ts";
import type { Resolver } from "../../../dns-records/resolver.ts";
import { checkEndpoint, isSound, type Report } from "../../network/endpoint-check.ts";
import { type DomainStatus, statusOf } from "../claim/claim.ts";
import type { Core } from "../core.ts";
import type { OwnershipView } from "../dns/check-state.ts";

export interface HostedReport extends Report {
  status: DomainStatus;
  ownership: OwnershipView;
}

type Parts = Pick<Core, "env" | "claim" | "checks" | "records">;

export async function reportOn({ env, claim, checks, records }: Parts, resolver: Resolver): Promise<HostedReport> {
  const { domain } = claim.current;
  const status = statusOf(claim.current);
  const ownership = checks.view();
  const served = records.served();
  const expected = checks.required ? records.sets().own : served;
  const aliased = expected.some(({ type }) => type === "CNAME");
  const [findings, endpoint] = await Promise.all([
    checkHosted(resolver, domain, expected, aliased ? served : []),
    checkEndpoint(env, resolver, domain),
  ]);
  const ok = status === "active" && isSound(findings, endpoint);
  return { domain, hosted: true, status, ownership, ok, ...findings, endpoint };
}
