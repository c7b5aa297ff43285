/** The limits on messages a minute, shared out by party. The agent's own are counted here, and the tenant's in its Domain. */
import { ifChosen } from "../../../src/provider/limits.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { isOwn, partyName, smallParties } from "../../../src/provider/parties.ts";
import { RateBuckets, rateLimited } from "../../../src/provider/rate.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { SharedRate, shareRateLimited } from "../../../src/provider/shared-rate.ts";
import { FRACTION } from "../../../src/provider/shares.ts";
import type { Env } from "../../env.ts";
import type { Profile } from "../../tenant/profile.ts";
import { TenantRate } from "../../tenant/rate.ts";
import type { Account } from "../account/account.ts";

/** The right to receive one message, which is spent only once the message proves to be no replay. */
export interface Allowance {
  /** Whether it can be spent without asking the tenant's Domain. */
  atHand: boolean;
  spend(): Promise<void> | undefined;
}

const UNLIMITED: Allowance = { atHand: true, spend: () => undefined };
/** A party that uses less of the tenant's rate than this at one agent draws on the same blocks as others like it. */
const SMALL_USE = 1 / 1000;

/** Heartbeats have as much again as the agent's own mail, so that they never hold that up. */
type Outgoing = "mail" | "heartbeats";

interface Parts {
  env: Env;
  account: Account;
}

export class Rates {
  readonly #parts: Parts;
  readonly #buckets = new RateBuckets();
  readonly #shared = {
    receive: new SharedRate(FRACTION.outsiderOfAgent),
    mail: new SharedRate(FRACTION.outsiderOfAgent),
    heartbeats: new SharedRate(FRACTION.outsiderOfAgent),
  };

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** @param party Undefined if only the limit itself applies. */
  #require(key: Outgoing | "receive", perMinute: number, party: Party | undefined, what: string): void {
    const { wait, ofShare } = this.#shared[key].wait(party, perMinute, Date.now());
    if (party && ofShare)
      throw shareRateLimited(partyName(party, this.#parts.account.record.domain), perMinute, what, wait);
    if (wait > 0) throw rateLimited(perMinute, what, wait);
  }

  /** Refuses unless the agent's own rates allow the message. It spends nothing yet. */
  allowanceToReceive(profile: Profile, sender: string): Allowance {
    const { env, account } = this.#parts;
    if (!settingsOf(env).rateLimits) return UNLIMITED;
    const { limits } = profile;
    const now = Date.now();
    const buckets = this.#buckets;
    const party = account.partyOf(sender);
    const from = isOwn(party) ? undefined : party;
    if (from) buckets.require(`from ${from}`, limits.remote_per_minute, now, `mail from ${from} to this agent`);
    this.#shared.receive.promised = ifChosen("remote_per_minute", limits, profile.chosen);
    this.#require("receive", limits.receive_per_minute, party, "mail to this agent");
    const tenant = from
      ? new TenantRate(profile, `mail from ${from} to this domain`, limits.tenant_remote_per_minute)
      : undefined;
    return {
      atHand: tenant?.hasToken ?? true,
      spend: () => {
        this.#shared.receive.take(party, limits.receive_per_minute, now);
        if (from) buckets.take(`from ${from}`, limits.remote_per_minute, now);
        return tenant && this.#spendTenants(tenant);
      },
    };
  }

  /**
   * Gives a promise only when the tenant must be asked.
   * @param cause The agent itself, or the party that it answers.
   */
  spendOnSend(profile: Profile, cause = this.#parts.account.party, kind: Outgoing = "mail"): Promise<void> | undefined {
    const { env, account } = this.#parts;
    if (!settingsOf(env).rateLimits) return undefined;
    const { send_per_minute, tenant_send_per_minute } = profile.limits;
    const now = Date.now();
    this.#require(kind, send_per_minute, cause === account.party ? undefined : cause, `${kind} from this agent`);
    this.#shared[kind].take(cause, send_per_minute, now);
    const isSmall = this.#shared[kind].usedBy(cause, now) <= tenant_send_per_minute * SMALL_USE;
    const party = isSmall ? smallParties(isOwn(cause)) : cause;
    return this.#spendTenants(new TenantRate(profile, `${kind} from this domain`, tenant_send_per_minute, party));
  }

  #spendTenants(rate: TenantRate): Promise<void> | undefined {
    return rate.trySpend() ? undefined : rate.reserveAndSpend(this.#parts.env);
  }
}
