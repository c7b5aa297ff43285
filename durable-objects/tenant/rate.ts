/** A tenant's rates are counted in its Domain. Each isolate reserves a block at a time and spends it locally. */
import type { Refusal } from "../../src/errors.ts";
import { ExpiringCache } from "../../src/expiring-cache.ts";
import type { Party } from "../../src/provider/parties.ts";
import { partyName } from "../../src/provider/parties.ts";
import { rateLimited } from "../../src/provider/rate.ts";
import { shareRateLimited } from "../../src/provider/shared-rate.ts";
import { MINUTE, SECOND } from "../../src/time.ts";
import { domainAt, type Env } from "../env.ts";
import type { Profile } from "./profile.ts";

const BLOCKS_PER_ALLOWANCE = 200;
const reservations = new ExpiringCache<
  string,
  { tokens: number; block: number; refusedUntil: number; ofShare: boolean }
>(5000);

type Tenant = Pick<Profile, "claim"> & Partial<Pick<Profile, "domain">>;

export class TenantRate {
  readonly #tenant: Tenant;
  readonly #key: string;
  readonly #perMinute: number;
  readonly #party: Party | undefined;
  readonly #cacheKey: string;

  /**
   * @param key Names the count, and completes "The limit of N a minute on ...".
   * @param party Whose share of it is spent, if parties share it.
   */
  constructor(tenant: Tenant, key: string, perMinute: number, party?: Party) {
    this.#tenant = tenant;
    this.#party = party;
    this.#key = key;
    this.#perMinute = perMinute;
    this.#cacheKey = `${tenant.claim} ${perMinute} ${key} ${party}`;
  }

  #refusal(wait: number, ofShare: boolean | undefined): Refusal {
    if (!ofShare || !this.#party) return rateLimited(this.#perMinute, this.#key, wait);
    return shareRateLimited(partyName(this.#party, this.#tenant.domain ?? ""), this.#perMinute, this.#key, wait);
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
    if (refusedFor > 0) throw this.#refusal(Math.ceil(refusedFor / SECOND), last?.ofShare);
    // Blocks grow with use, since what an isolate reserves and does not spend is lost to the others.
    const block = Math.min(2 * (last?.block ?? 1), Math.ceil(this.#perMinute / BLOCKS_PER_ALLOWANCE));
    const domain = domainAt(env, this.#tenant.claim);
    const { tokens, wait, ofShare = false } = await domain.leaseRate(this.#key, this.#perMinute, block, this.#party);
    const now = Date.now();
    const held = reservations.get(this.#cacheKey, now)?.tokens ?? 0;
    const reservation = { tokens: held + tokens, block, refusedUntil: now + wait * SECOND, ofShare };
    reservations.set(this.#cacheKey, reservation, now + MINUTE);
    if (!this.trySpend()) throw this.#refusal(Math.max(wait, 1), ofShare);
  }
}
