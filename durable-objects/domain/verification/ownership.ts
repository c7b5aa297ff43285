/** Which claim holds a name, going by what DNS shows. A failed look-up is never evidence of anything. */
import { proofName } from "../../../dns-records/proof.ts";
import { Refusal } from "../../../src/errors.ts";
import { log } from "../../../src/provider/log.ts";
import { DAY, HOUR, MINUTE, toIso } from "../../../src/time.ts";
import { domainAt, domainNameAt } from "../../env.ts";
import type { Core } from "../core.ts";
import type { CheckRow, GracePeriod } from "../dns/check-state.ts";

/** A field is undefined when its look-up failed. */
export interface Evidence {
  /** The ids of the claims that DNS proves. */
  proven: string[] | undefined;
  /** The `host:port` of each server in the SVCB records. */
  servers: string[] | undefined;
  /** Whether DNS shows one of this claim's keys, which only the domain's owner can have put there. */
  showsKey: boolean | undefined;
}

interface Findings extends Evidence {
  /** Whether the SVCB records name only other providers. */
  elsewhere: boolean | undefined;
}

const GRACE_PERIODS: Record<GracePeriod["cause"], number> = {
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
const ELSEWHERE = "The SVCB record names another provider.";
const VANISHED = "DNS shows neither the proof nor a key.";

type Parts = Pick<Core, "env" | "claim" | "checks">;

export class Ownership {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get #isActive(): boolean {
    const { claim } = this.#parts;
    return claim.live && claim.current.standing === "active";
  }

  /** Tells the tenant why the domain stands as it does. */
  #explain(detail: string): void {
    this.#parts.checks.update({ detail });
  }

  /** The agents, their mail and the keys all stay. */
  async releaseName(detail: string): Promise<void> {
    const { env, claim, checks } = this.#parts;
    const { id, domain, standing } = claim.current;
    if (standing === "active") {
      claim.update({ standing: "moved" });
      checks.update({ detail, doubt: undefined, movedAt: Date.now(), waitingSince: Date.now() });
      log("info", "domain_moved", { domain, claim: id });
    }
    await domainNameAt(env, domain).release(id);
  }

  /** Says whether this claim holds the name afterwards. It yields to a holder that DNS proves too. */
  async #acquireName({ movedAt = 0 }: CheckRow, proven: string[]): Promise<boolean> {
    const { env, claim } = this.#parts;
    const { id, domain } = claim.current;
    const name = domainNameAt(env, domain);
    const holder = await name.acquire(id);
    if (holder === id) return true;
    if (proven.includes(holder) || Date.now() - movedAt < STALE_PROOF) return false;
    try {
      await domainAt(env, holder).displace();
    } catch (error) {
      if (!(error instanceof Refusal) || error.code !== "NOT_FOUND") throw error;
      await name.release(holder);
    }
    return (await name.acquire(id)) === id;
  }

  async #activateIfProven(before: CheckRow, { proven, elsewhere }: Findings): Promise<void> {
    const { env, claim } = this.#parts;
    const { id, domain, standing } = claim.current;
    // Version 1 noted no pending claim with its name.
    if (standing === "pending") await domainNameAt(env, domain).addPending(id, false);
    if (!proven || (standing === "moved" && elsewhere === undefined)) return this.#explain(UNANSWERED);
    if (standing === "moved" && elsewhere) return this.#explain(ELSEWHERE);
    if (!proven.includes(id)) return this.#explain(`DNS does not show this claim's proof at ${proofName(domain)}.`);
    if (!(await this.#acquireName(before, proven))) {
      return this.#explain(`Another claim holds the domain. Remove its proof from ${proofName(domain)}.`);
    }
    const predecessor = await domainNameAt(env, domain).predecessor();
    if (!claim.live) return domainNameAt(env, domain).release(id);
    claim.update({ standing: "active", predecessor: predecessor?.claim === id ? undefined : predecessor });
    log("info", "domain_active", { domain, claim: id });
  }

  /** An active claim stands while no other provider has the mail, and DNS shows its proof or one of its keys. */
  async #confirmActive(before: CheckRow, { proven, showsKey, elsewhere }: Findings): Promise<void> {
    const { claim, checks } = this.#parts;
    const { id, domain } = claim.current;
    const showsProof = proven?.includes(id);
    if (elsewhere === undefined) return this.#explain(UNANSWERED);
    if (elsewhere) return this.#releaseAfterGrace(before, before.routedTo ? "left" : "arriving", ELSEWHERE);
    if (showsProof || showsKey) {
      const onlyKey = `Put the proof back at ${proofName(domain)}; only a key vouches for this claim.`;
      return checks.update({ detail: showsProof === false ? onlyKey : "DNS proves this claim.", doubt: undefined });
    }
    if (showsProof === undefined || showsKey === undefined) return this.#explain(UNANSWERED);
    return this.#releaseAfterGrace(before, "vanished", VANISHED);
  }

  /** Starts the grace period for this cause, or releases the name if that has run out. */
  async #releaseAfterGrace(before: CheckRow, cause: GracePeriod["cause"], reason: string): Promise<void> {
    const running = before.doubt?.cause === cause ? before.doubt : undefined;
    const grace = running ?? { cause, until: Date.now() + GRACE_PERIODS[cause] };
    if (Date.now() >= grace.until) return this.releaseName(reason);
    const detail = `${reason} Unless that changes, the domain counts as moved from ${toIso(grace.until)}.`;
    this.#parts.checks.update({ doubt: grace, detail, ...(!running && { waitingSince: Date.now() }) });
  }

  /** @param ours This provider's `host:port`. */
  async judge(evidence: Evidence, ours: string): Promise<void> {
    const { env, claim, checks } = this.#parts;
    const before = checks.get();
    if (!before) return;
    const { servers } = evidence;
    const here = [ours, before.routedTo].find((server) => server && servers?.includes(server));
    const findings = { ...evidence, elsewhere: servers && servers.length > 0 && here === undefined };
    if (here) checks.update({ routedTo: here });
    if (claim.current.standing !== "active") await this.#activateIfProven(before, findings);
    if (!this.#isActive) return;
    // Mends a crash or a race between the two objects.
    const { id, domain } = claim.current;
    const holder = await domainNameAt(env, domain).acquire(id);
    if (holder !== id || !this.#isActive) return this.releaseName("Another claim holds the domain.");
    await this.#confirmActive(before, findings);
  }
}
