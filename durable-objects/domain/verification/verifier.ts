/** Checks a tenant's DNS, on a schedule or on demand, and has its keys and its standing follow. */
import { atkName } from "../../../dns-records/atk.ts";
import { DnsFailure, type Resolver } from "../../../dns-records/resolver.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { checkingResolver, providerResolver } from "../../network/resolver.ts";
import type { AlarmJob } from "../../storage/alarm.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";
import { lookUpKeys, lookUpProofs, lookUpServers } from "./lookups.ts";
import { Ownership } from "./ownership.ts";
import { type HostedReport, reportOn } from "./report.ts";
import { nextCheckAt } from "./schedule.ts";

type Parts = Pick<Core, "env" | "alarm" | "claim" | "checks" | "records" | "keys" | "keyStates">;

/** Whether a record made at that time is still on its way into DNS. */
type IsPropagating = (madeAt: number) => boolean;

const NO_RESOLVER = "This provider has no resolver. Set AGENTPOST_DOH, or serve with --doh.";

export class Verifier implements Feature {
  readonly #parts: Parts;
  readonly #isPropagating: IsPropagating;
  readonly #ownership: Ownership;

  constructor(parts: Parts, isPropagating: IsPropagating) {
    this.#parts = parts;
    this.#isPropagating = isPropagating;
    this.#ownership = new Ownership(parts);
  }

  alarmJobs(): AlarmJob[] {
    return [() => this.#verifyIfDue()];
  }

  /** Checks DNS now, acts on what it shows, and reports. */
  async check(): Promise<HostedReport> {
    const { env, checks } = this.#parts;
    if (!checks.required) return reportOn(this.#parts, providerResolver(env));
    const resolver = this.#resolver();
    await this.#verify(resolver);
    return reportOn(this.#parts, resolver);
  }

  displace(): Promise<void> {
    return this.#ownership.releaseName("DNS proves another claim to this domain, and not this one.");
  }

  async #verifyIfDue(): Promise<number | undefined> {
    const { checks } = this.#parts;
    const row = checks.get();
    if (row && row.dueAt <= Date.now()) await this.#verify(this.#resolver());
    return checks.get()?.dueAt;
  }

  /** Puts off asking for a key that we are publishing, or the resolver would remember its absence and hold it up. */
  #resolver(): Resolver {
    const { env, claim, keys } = this.#parts;
    const resolver = checkingResolver(env);
    const tooEarly = keys
      .list()
      .filter(({ state, createdAt }) => state === "pending" && this.#isPropagating(createdAt))
      .map(({ selector }) => atkName(selector, claim.current.domain));
    return {
      async resolve(name, type) {
        if (type === "TXT" && tooEarly.includes(name)) {
          throw new DnsFailure("It is being published, which takes up to 30 s.");
        }
        return resolver.resolve(name, type);
      },
    };
  }

  async #verify(resolver: Resolver): Promise<void> {
    const { env, alarm, claim, checks, keys } = this.#parts;
    // With no resolver every record seems absent, which is no evidence either.
    if (settingsOf(env).dohUrls.length === 0) checks.update({ detail: NO_RESOLVER });
    else await this.#followDns(resolver);
    const row = checks.get();
    if (!row || !claim.live) return;
    const dueAt = nextCheckAt(claim.current, keys, row, Date.now());
    checks.update({ checkedAt: Date.now(), dueAt });
    alarm.wakeBy(dueAt);
    await claim.updateDirectory();
  }

  /** Brings the keys' states, and then the claim's standing, into line with what DNS shows. */
  async #followDns(resolver: Resolver): Promise<void> {
    const { env, claim, checks, keys, keyStates } = this.#parts;
    const { host, port } = settingsOf(env);
    const { domain } = claim.current;
    const listed = keys.list().filter((key) => key.listed);
    const [proven, servers, inDns] = await Promise.all([
      lookUpProofs(resolver, domain),
      lookUpServers(resolver, domain),
      lookUpKeys(resolver, domain, listed),
    ]);
    if (!claim.live) return;
    const signing = keys.own("active");
    const signingKeyVanished = signing && signing.shownAt !== null && inDns.get(signing.id) === false;
    if (signingKeyVanished) checks.update({ waitingSince: Date.now() });
    keyStates.onDnsChecked(inDns);
    // An outside key proves nothing: a tenant can register any public key that DNS already shows.
    const shown = keys.list().some((key) => !key.outside && inDns.get(key.id));
    const allAnswered = inDns.size === listed.length;
    const showsKey = shown || (allAnswered ? false : undefined);
    await this.#ownership.judge({ proven, servers, showsKey }, `${host}:${port}`);
  }
}
