/** The limits on messages per minute. The agent's own are counted here, and the tenant's in its Domain. */
import { domainOf } from "../../../src/atp/mail.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import { RateBuckets } from "../../../src/provider/rate.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import type { Env } from "../../env.ts";
import type { Profile } from "../../tenant/profile.ts";
import { TenantRate } from "../../tenant/rate.ts";

/** The right to receive one message, which is spent only once the message proves to be no replay. */
export interface Allowance {
  /** Whether it can be spent without asking the tenant's Domain. */
  atHand: boolean;
  spend(): Promise<void> | undefined;
}

const UNLIMITED: Allowance = { atHand: true, spend: () => undefined };

export class Rates {
  readonly #env: Env;
  readonly #buckets = new RateBuckets();

  constructor(env: Env) {
    this.#env = env;
  }

  /** Refuses unless the agent's own rates allow the message. It spends nothing yet. */
  allowanceToReceive({ claim, domain, limits }: Profile, sender: string): Allowance {
    if (!settingsOf(this.#env).rateLimits) return UNLIMITED;
    const now = Date.now();
    const buckets = this.#buckets;
    const from = domainOf(sender) === domain ? undefined : registeredDomain(domainOf(sender));
    buckets.require("receive", limits.receive_per_minute, now, "mail to this agent");
    if (from) buckets.require(`from ${from}`, limits.remote_per_minute, now, `mail from ${from} to this agent`);
    const tenant = from
      ? new TenantRate(claim, `mail from ${from} to this domain`, limits.tenant_remote_per_minute)
      : undefined;
    return {
      atHand: tenant?.hasToken ?? true,
      spend: () => {
        buckets.take("receive", limits.receive_per_minute, now);
        if (from) buckets.take(`from ${from}`, limits.remote_per_minute, now);
        return tenant && this.#spendTenants(tenant);
      },
    };
  }

  /** Gives a promise only when the tenant must be asked. */
  spendOnSend({ claim, limits }: Profile): Promise<void> | undefined {
    if (!settingsOf(this.#env).rateLimits) return undefined;
    this.#buckets.spend("send", limits.send_per_minute, Date.now(), "mail from this agent");
    return this.#spendTenants(new TenantRate(claim, "mail from this domain", limits.tenant_send_per_minute));
  }

  #spendTenants(rate: TenantRate): Promise<void> | undefined {
    return rate.trySpend() ? undefined : rate.reserveAndSpend(this.#env);
  }
}
