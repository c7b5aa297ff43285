/** Which claim holds a name, going by what DNS shows. A failed look-up is never evidence of anything. */
import { proofName } from "../../dns-records/proof.ts";
import { Refusal } from "../../src/errors.ts";
import { log } from "../../src/provider/log.ts";
import { DAY, HOUR, MINUTE } from "../../src/time.ts";
import { domainAt, domainNameAt } from "../env.ts";
import { TIME_TO_PUBLISH } from "./key-states.ts";
import type { Tenant } from "./tenant.ts";

/** The `watch` table: what the looks at DNS have found so far. */
export interface Watch {
  dueAt: number;
  checkedAt?: number;
  /** When a change in DNS was last called for. The older that is, the less often we look. */
  waitingSince: number;
  /** Why the domain stands as it does, for the tenant. */
  detail: string;
  /** Our `host:port` as the SVCB record last named it. It stays ours when the operator changes the public URL. */
  routedTo?: string | undefined;
  /** Why an active domain looks as if it has gone, and when it is given up unless that changes. */
  doubt?: { cause: keyof typeof PATIENCE; until: number } | undefined;
  movedAt?: number;
}

/** A field is undefined when its look-up failed. */
export interface Evidence {
  proven: string[] | undefined;
  /** The `host:port` of each server in the SVCB records. */
  servers: string[] | undefined;
  /** Whether DNS shows one of this claim's keys, which only the domain's owner can have put there. */
  showsKey: boolean | undefined;
}

const PATIENCE = {
  /** Peers may go on using the old SVCB record for its TTL. */
  left: 10 * MINUTE,
  /** The proof comes first when a domain moves in, and the SVCB record follows. */
  arriving: DAY,
  /** A broken zone or a lapsed registration looks like this too. */
  vanished: DAY,
};
/** A stale cache can show a displaced claim its old proof, without its rival's. */
const STALE_PROOF = HOUR;
const UNANSWERED = "DNS did not answer at the last look, which changes nothing.";

export function firstWatch(now: number): Watch {
  return { dueAt: now + TIME_TO_PUBLISH, waitingSince: now, detail: "Publish the records, then run a check." };
}

export function note(tenant: Tenant, changes: Partial<Watch>): void {
  const watch = tenant.watch.get();
  if (watch && tenant.live) tenant.watch.set({ ...watch, ...changes });
}

/** The agents, their mail and the keys all stay. */
export async function giveUpName(tenant: Tenant, detail: string): Promise<void> {
  const { claim } = tenant;
  if (claim.standing === "active") {
    tenant.save({ ...claim, standing: "moved" });
    note(tenant, { detail, doubt: undefined, movedAt: Date.now(), waitingSince: Date.now() });
    log("info", "domain_moved", { domain: claim.domain, claim: claim.id });
  }
  await domainNameAt(tenant.env, claim.domain).release(claim.id);
}

/** Says whether this claim holds the name afterwards. It yields to a holder that DNS proves too. */
async function takeName(tenant: Tenant, watch: Watch, proven: string[]): Promise<boolean> {
  const { env, claim } = tenant;
  const name = domainNameAt(env, claim.domain);
  const holder = await name.acquire(claim.id);
  if (holder === claim.id) return true;
  if (proven.includes(holder) || Date.now() - (watch.movedAt ?? 0) < STALE_PROOF) return false;
  try {
    await domainAt(env, holder).displace();
  } catch (error) {
    if (!(error instanceof Refusal) || error.code !== "NOT_FOUND") throw error;
    await name.release(holder);
  }
  return (await name.acquire(claim.id)) === claim.id;
}

async function judgeInactive(
  tenant: Tenant,
  watch: Watch,
  { proven }: Evidence,
  elsewhere: boolean | undefined,
): Promise<void> {
  const { id, domain, standing } = tenant.claim;
  if (!proven || (standing === "moved" && elsewhere === undefined)) return note(tenant, { detail: UNANSWERED });
  if (standing === "moved" && elsewhere) return note(tenant, { detail: "The SVCB record names another provider." });
  if (!proven.includes(id))
    return note(tenant, { detail: `DNS does not show this claim's proof at ${proofName(domain)}.` });
  if (!(await takeName(tenant, watch, proven))) {
    return note(tenant, { detail: `Another claim holds the domain. Remove its proof from ${proofName(domain)}.` });
  }
  if (!tenant.live) return domainNameAt(tenant.env, domain).release(id);
  tenant.save({ ...tenant.claim, standing: "active" });
  log("info", "domain_active", { domain, claim: id });
}

async function judgeActive(
  tenant: Tenant,
  watch: Watch,
  evidence: Evidence,
  elsewhere: boolean | undefined,
): Promise<void> {
  const { id, domain } = tenant.claim;
  const proven = evidence.proven?.includes(id);
  const vouched = proven || evidence.showsKey;
  if (elsewhere === undefined || (!elsewhere && !vouched && (proven === undefined || vouched === undefined))) {
    return note(tenant, { detail: UNANSWERED });
  }
  if (!elsewhere && vouched) {
    const detail =
      proven === false
        ? `Put the proof back at ${proofName(domain)}; only a key vouches for this claim.`
        : "DNS proves this claim.";
    return note(tenant, { detail, doubt: undefined });
  }
  const cause = !elsewhere ? "vanished" : watch.routedTo ? "left" : "arriving";
  const reason = elsewhere ? "The SVCB record names another provider." : "DNS shows neither the proof nor a key.";
  const doubt = watch.doubt?.cause === cause ? watch.doubt : ({ cause, until: Date.now() + PATIENCE[cause] } as const);
  if (Date.now() >= doubt.until) return giveUpName(tenant, reason);
  const detail = `${reason} Unless that changes, the domain counts as moved from ${new Date(doubt.until).toISOString()}.`;
  note(tenant, { doubt, detail, ...(doubt !== watch.doubt && { waitingSince: Date.now() }) });
}

/** @param ours This provider's `host:port`. */
export async function judgeOwnership(tenant: Tenant, watch: Watch, evidence: Evidence, ours: string): Promise<void> {
  const { servers } = evidence;
  const here = [ours, watch.routedTo].find((server) => server && servers?.includes(server));
  const elsewhere = servers && servers.length > 0 && here === undefined;
  if (here) note(tenant, { routedTo: here });
  if (tenant.claim.standing !== "active") await judgeInactive(tenant, watch, evidence, elsewhere);
  if (!tenant.live || tenant.claim.standing !== "active") return;
  // Mends a crash or a race between the two objects.
  const { id, domain } = tenant.claim;
  const holder = await domainNameAt(tenant.env, domain).acquire(id);
  if (holder !== id || !tenant.live || tenant.claim.standing !== "active") {
    return giveUpName(tenant, "Another claim holds the domain.");
  }
  await judgeActive(tenant, watch, evidence, elsewhere);
}
