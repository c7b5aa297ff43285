/**
 * The agent's one account of storage. Whatever it stores is charged to the party that caused it, and must fit that
 * party's share of this object and of the tenant. Each table's owner keeps its own sums, and the ledger adds them up.
 */
import { Refusal } from "../../../src/errors.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import type { Load } from "../../../src/provider/load.ts";
import { times } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { PartyLoads, partyName, smallParties } from "../../../src/provider/parties.ts";
import type { Env } from "../../env.ts";
import type { Overdraft } from "../../rpc/storage-request.ts";
import type { Alarm } from "../../storage/alarm.ts";
import { type Database, FULL_BYTES } from "../../storage/database.ts";
import type { Profile } from "../../tenant/profile.ts";
import { StorageReservation } from "../../tenant/storage.ts";
import type { Stored } from "../../tenant/storage-blocks.ts";
import { totalBytes } from "../../tenant/storage-blocks.ts";
import type { Account } from "../account/account.ts";
import type { Hooks } from "../feature.ts";
import type { Pool } from "./pool.ts";
import { checkPool } from "./pool.ts";

export interface Charge {
  party: Party;
  bytes: number;
  /** For a write whose refusal would free nothing, and could keep the party's share full for good. */
  overdraft?: Overdraft | undefined;
  /** Called if the overdraft was needed. */
  onOverdrawn?(): void;
}

interface Parts {
  env: Env;
  db: Database;
  alarm: Alarm;
  account: Account;
  hooks: Pick<Hooks, "discard">;
  stored(): Stored;
  hasWork(): boolean;
}

export class Ledger {
  readonly #parts: Parts;
  readonly #reservation: StorageReservation;
  /** Room that is promised to writes which are still being prepared. */
  readonly #promised = new PartyLoads();

  constructor(parts: Parts) {
    const { env, account, hasWork } = parts;
    this.#parts = parts;
    this.#reservation = new StorageReservation({
      env,
      holder: () => account.record.name,
      stored: () => this.#stored(),
      load: () => {
        const { reserved, leasedBytes = 0 } = account.record;
        return reserved ?? { blocks: leasedBytes > 0 ? [[smallParties(true), leasedBytes, 0]] : [], overdrawn: [] };
      },
      save: (reserved) => account.update({ reserved }),
      isActive: hasWork,
      discard: (party) => this.discard(party),
    });
  }

  #stored(): Stored {
    const stored = this.#parts.stored();
    stored.all.push(this.#promised);
    return stored;
  }

  /** Throws unless the party's share of a pool has room. */
  check(pool: Pool, party: Party, load: Load): void {
    checkPool(pool, { party, name: partyName(party, this.#parts.account.record.domain) }, load);
  }

  /** Whether there is room without asking the tenant's Domain. It throws if this object has none. */
  hasRoom({ limits }: Profile, { party, bytes }: Charge): boolean {
    if (bytes === 0) return true;
    const stores = this.#stored().all;
    // Below half of a limit, no share of it is full.
    if (totalBytes(stores) + bytes > FULL_BYTES / 2) {
      const name = `the storage of ${this.#parts.account.address.text}`;
      const pool: Pool = { name, code: "STORAGE_FULL", retryAfter: 600, stores, limit: { bytes: FULL_BYTES } };
      this.check(pool, party, { messages: 1, bytes });
    }
    this.#parts.db.requireRoom(bytes);
    return this.#reservation.covers(party, bytes, limits, stores);
  }

  /** Runs `write` at a moment when there is room for it, or throws. Other requests may run first. */
  async withRoom<Result>(profile: Profile, charge: Charge, write: () => Result): Promise<Result> {
    const { party, bytes, overdraft } = charge;
    while (!this.hasRoom(profile, charge)) {
      try {
        await this.#reservation.extend(profile, party, bytes);
      } catch (error) {
        if (!overdraft || !(error instanceof Refusal) || error.code !== "STORAGE_FULL") throw error;
        await this.#reservation.extend(profile, party, bytes, overdraft);
        charge.onOverdrawn?.();
        break;
      }
    }
    return write();
  }

  /** Keeps room for a write that must await something first. Gives the function that ends the promise. */
  promise(profile: Profile, charge: Charge): Promise<() => void> {
    const load = { messages: 1, bytes: charge.bytes };
    return this.withRoom(profile, charge, () => {
      this.#promised.add(charge.party, load);
      return () => this.#promised.add(charge.party, times(load, -1));
    });
  }

  /** Runs work that awaits before it writes, with room kept for it meanwhile. */
  async keepingRoom<Result>(profile: Profile, charge: Charge, work: () => Result | Promise<Result>): Promise<Result> {
    const release = await this.promise(profile, charge);
    try {
      const result = work();
      // What has been written must not count twice for longer than it has to.
      return result instanceof Promise ? await result : result;
    } finally {
      release();
    }
  }

  /** Drops some of what can be discarded of a party's, and says whether there was any. */
  async discard(party: Party): Promise<boolean> {
    const { db, account, hooks } = this.#parts;
    if (!db.exists || db.readOnly) return false;
    const discarded = hooks.discard(party);
    await this.#reservation.update(await account.profile());
    return discarded;
  }

  markOverdrawn(party: Party): void {
    this.#reservation.markOverdrawn(party);
  }

  /** Call it after freeing storage. If the tenant should have some back, the alarm returns it at once. */
  onFreed(limits: Limits): void {
    if (this.#reservation.isOutOfDate(limits)) this.#parts.alarm.wakeBy(0);
  }

  /** An alarm job. */
  async reportIfOutOfDate(): Promise<undefined> {
    const profile = await this.#parts.account.profile();
    if (this.#reservation.isOutOfDate(profile.limits)) await this.#reservation.update(profile);
  }
}
