/** A tenant's rates are counted in its Domain. Each isolate reserves a block at a time and spends it locally. */
import { ExpiringCache } from "../../src/expiring-cache.ts";
import { rateLimited } from "../../src/provider/rate.ts";
import { MINUTE, SECOND } from "../../src/time.ts";
import { domainAt, type Env } from "../env.ts";

const BLOCKS_PER_ALLOWANCE = 200;
const reservations = new ExpiringCache<string, { tokens: number; block: number; refusedUntil: number }>(5000);

export class TenantRate {
  readonly #claim: string;
  readonly #key: string;
  readonly #perMinute: number;
  readonly #cacheKey: string;

  /** @param key Names the count, and completes "The limit of N a minute on ...". */
  constructor(claim: string, key: string, perMinute: number) {
    this.#claim = claim;
    this.#key = key;
    this.#perMinute = perMinute;
    this.#cacheKey = `${claim} ${perMinute} ${key}`;
  }

  get hasToken(): boolean {
    return (reservations.get(this.#cacheKey, Date.now())?.tokens ?? 0) > 0;
  }

  /** Spends a token if the isolate has one. */
  trySpend(): boolean {
    const reservation = reservations.get(this.#cacheKey, Date.now());
    if (!reservation || reservation.tokens === 0) return false;
    reservation.tokens--;
    return true;
  }

  /** Reserves a block and spends one token of it. A refusal is remembered, so a flood does not reach Domain. */
  async reserveAndSpend(env: Env): Promise<void> {
    const last = reservations.get(this.#cacheKey, Date.now());
    const refusedFor = (last?.refusedUntil ?? 0) - Date.now();
    if (refusedFor > 0) throw rateLimited(this.#perMinute, this.#key, Math.ceil(refusedFor / SECOND));
    // Blocks grow with use, since what an isolate reserves and does not spend is lost to the others.
    const block = Math.min(2 * (last?.block ?? 1), Math.ceil(this.#perMinute / BLOCKS_PER_ALLOWANCE));
    const { tokens, wait } = await domainAt(env, this.#claim).leaseRate(this.#key, this.#perMinute, block);
    const now = Date.now();
    const held = reservations.get(this.#cacheKey, now)?.tokens ?? 0;
    reservations.set(this.#cacheKey, { tokens: held + tokens, block, refusedUntil: now + wait * SECOND }, now + MINUTE);
    if (!this.trySpend()) throw rateLimited(this.#perMinute, this.#key, Math.max(wait, 1));
  }
}
