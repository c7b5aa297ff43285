/** An agent's share of its tenant's storage, reserved from Domain in blocks so that few messages wait for it. */
import { Refusal } from "../../../src/errors.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { Turns } from "../../../src/turns.ts";
import type { Env } from "../../env.ts";
import { domainAt } from "../../env.ts";
import type { Account } from "../account/account.ts";

const SPARE_BYTES = 256 * 1024;

interface Parts {
  env: Env;
  account: Account;
  usedBytes(): number;
  hasWork(): boolean;
}

export class StorageReservation {
  readonly #parts: Parts;
  /** One change to the reservation at a time. */
  readonly #changes = new Turns();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get #used(): number {
    return this.#parts.usedBytes();
  }

  get #reserved(): number {
    return this.#parts.account.record.leasedBytes;
  }

  set #reserved(leasedBytes: number) {
    this.#parts.account.update({ leasedBytes });
  }

  /** What to hold beyond what is used. An agent that has had no mail for days holds nothing. */
  #spare(limits: Limits): number {
    if (this.#used === 0 && !this.#parts.hasWork()) return 0;
    return Math.floor(Math.min(SPARE_BYTES + this.#used / 8, limits.storage_bytes / 100));
  }

  #askDomain(request: { needed: number; wanted: number; overdraw: boolean }): Promise<number> {
    const { claim, name } = this.#parts.account.record;
    return domainAt(this.#parts.env, claim).leaseStorage(name, request);
  }

  covers(bytes: number): boolean {
    return this.#used + bytes <= this.#reserved;
  }

  /** @param overdraw For mail that only moves within the tenant, and is already counted in its sender's outbox. */
  extend(bytes: number, limits: Limits, overdraw = false): Promise<void> {
    return this.#changes.take(async () => {
      if (this.covers(bytes)) return;
      const { domain } = this.#parts.account.record;
      const needed = this.#used + bytes;
      const granted = await this.#askDomain({ needed, wanted: needed + this.#spare(limits), overdraw });
      if (granted !== this.#reserved) this.#reserved = granted;
      if (granted >= needed) return;
      const detail = `${domain} has used its ${limits.storage_bytes} bytes of storage. Its agents must acknowledge mail to make room.`;
      if (bytes <= limits.storage_bytes) throw new Refusal("STORAGE_FULL", detail, { retry_after: 10 });
      const tooLarge = `The message has ${bytes} bytes, and ${domain} has ${limits.storage_bytes} bytes of storage in all.`;
      throw new Refusal("STORAGE_FULL", tooLarge, { retry_after: 10, too_large: true });
    });
  }

  hasExcess(limits: Limits): boolean {
    return this.#reserved > this.#used + 2 * this.#spare(limits);
  }

  /** The agent gives the bytes up before Domain hears of it, so a crash between the two cannot lend them twice. */
  returnExcess(limits: Limits): Promise<void> {
    return this.#changes.take(async () => {
      if (!this.hasExcess(limits)) return;
      const before = this.#reserved;
      const kept = this.#used + this.#spare(limits);
      this.#reserved = kept;
      try {
        await this.#askDomain({ needed: 0, wanted: kept, overdraw: false });
      } catch (error) {
        // Domain most likely still counts them, and the next alarm offers them again.
        this.#reserved = before;
        throw error;
      }
    });
  }
}
