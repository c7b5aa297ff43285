/** A tenant's rate limits. They are counted in memory. */
import type { Party } from "../../../src/provider/parties.ts";
import { RateBuckets } from "../../../src/provider/rate.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { SharedRate } from "../../../src/provider/shared-rate.ts";
import { FRACTION } from "../../../src/provider/shares.ts";
import type { Env } from "../../env.ts";

const REGISTRATIONS_PER_MINUTE = 60;
const PER_MINUTE = { checks: 60, publishing: 20, "new keys": 20 };

/** An operation that costs look-ups, key generation or calls to Cloudflare. */
export type CostlyOperation = keyof typeof PER_MINUTE;

export interface RateReservation {
  tokens: number;
  /** The seconds until a token is free, if none was. */
  wait: number;
  /** It is the party's share that is full, and not the limit. */
  ofShare?: boolean;
}

export class Rates {
  readonly #env: Env;
  readonly #buckets = new RateBuckets();
  readonly #shared = new Map<string, SharedRate>();

  constructor(env: Env) {
    this.#env = env;
  }

  spend(operation: CostlyOperation): void {
    if (settingsOf(this.#env).rateLimits) this.#buckets.spend(operation, PER_MINUTE[operation], Date.now(), operation);
  }

  spendRegistration(): void {
    this.#buckets.spend("registrations", REGISTRATIONS_PER_MINUTE, Date.now(), "registrations");
  }

  /**
   * Takes a block of tokens for an isolate to spend by itself. See tenant/rate.ts.
   * @param party For a limit that parties share.
   */
  reserve(key: string, perMinute: number, wanted: number, party?: Party): RateReservation {
    const now = Date.now();
    if (party === undefined) {
      const tokens = this.#buckets.take(key, perMinute, now, wanted);
      return { tokens, wait: tokens > 0 ? 0 : this.#buckets.wait(key, perMinute, now) };
    }
    const shared = this.#shared.get(key) ?? new SharedRate(FRACTION.outsiderOfTenant);
    this.#shared.set(key, shared);
    const wait = shared.wait(party, perMinute, now);
    return { tokens: wait.wait > 0 ? 0 : shared.take(party, perMinute, now, wanted), ...wait };
  }
}
