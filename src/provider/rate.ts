import { Refusal } from "../errors.ts";
import { ExpiringCache } from "../expiring-cache.ts";
import { MINUTE, SECOND } from "../time.ts";

const MAX_BUCKETS = 2000;

/** Token buckets by key. Each holds one minute's allowance and refills evenly. */
export class RateBuckets {
  readonly #buckets = new ExpiringCache<string, { spent: number; at: number }>(MAX_BUCKETS);

  spent(key: string, perMinute: number, now: number): number {
    const bucket = this.#buckets.get(key, now);
    if (!bucket) return 0;
    return Math.max(0, Math.min(bucket.spent, perMinute) - (Math.max(0, now - bucket.at) * perMinute) / MINUTE);
  }

  /** The seconds until a token is free: 0 if one is free now. */
  wait(key: string, perMinute: number, now: number): number {
    const lacking = this.spent(key, perMinute, now) + 1 - perMinute;
    return lacking <= 0 ? 0 : Math.ceil((lacking * MINUTE) / Math.max(perMinute, 1) / SECOND);
  }

  /** Takes up to `wanted` tokens and says how many it got. */
  take(key: string, perMinute: number, now: number, wanted = 1): number {
    const spent = this.spent(key, perMinute, now);
    const taken = Math.min(wanted, Math.floor(perMinute - spent));
    this.#buckets.set(key, { spent: spent + taken, at: now });
    return taken;
  }

  /** @param what Completes "The limit of N a minute on ...". */
  require(key: string, perMinute: number, now: number, what: string): void {
    const wait = this.wait(key, perMinute, now);
    if (wait > 0) throw rateLimited(perMinute, what, wait);
  }

  /** Takes one token or refuses. */
  spend(key: string, perMinute: number, now: number, what: string): void {
    this.require(key, perMinute, now, what);
    this.take(key, perMinute, now);
  }
}

export function rateLimited(perMinute: number, what: string, wait: number): Refusal {
  const detail = `The limit of ${perMinute} a minute on ${what} is reached. Try again in ${wait} s.`;
  return new Refusal("RATE_LIMITED", detail, { retry_after: wait });
}
