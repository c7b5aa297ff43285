/** An agent's share of its tenant's storage, leased from Domain in blocks so that few messages wait for it. */
import { Refusal } from "../../../src/errors.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { Turns } from "../../../src/turns.ts";
import { domainAt } from "../../env.ts";
import { holdsAnything } from "../inbox/retention.ts";
import type { AgentState } from "../state.ts";

const SPARE_BYTES = 256 * 1024;

export class StorageLease {
  readonly #state: AgentState;
  /** One change to the lease at a time. */
  readonly #changes = new Turns();

  constructor(state: AgentState) {
    this.#state = state;
  }

  get #used(): number {
    return this.#state.mailbox.unreadBytes + this.#state.outbox.total.bytes;
  }

  /** What to hold beyond what is used. An agent that has had no mail for days holds nothing. */
  #block(limits: Limits): number {
    if (this.#used === 0 && !holdsAnything(this.#state)) return 0;
    return Math.floor(Math.min(SPARE_BYTES + this.#used / 8, limits.storage_bytes / 100));
  }

  covers(bytes: number): boolean {
    return this.#used + bytes <= this.#state.account.leasedBytes;
  }

  /** @param overdraw For mail that only moves within the tenant, and is already counted in its sender's outbox. */
  extend(bytes: number, limits: Limits, overdraw = false): Promise<void> {
    return this.#changes.take(async () => {
      if (this.covers(bytes)) return;
      const state = this.#state;
      const { claim, name, domain } = state.account;
      const needed = this.#used + bytes;
      const leasedBytes = await domainAt(state.env, claim).leaseStorage(name, {
        needed,
        wanted: needed + this.#block(limits),
        overdraw,
      });
      if (leasedBytes !== state.account.leasedBytes) state.account = { ...state.account, leasedBytes };
      if (leasedBytes >= needed) return;
      const detail = `${domain} has used its ${limits.storage_bytes} bytes of storage. Its agents must acknowledge mail to make room.`;
      throw new Refusal("STORAGE_FULL", detail, { retry_after: 10 });
    });
  }

  hasExcess(limits: Limits): boolean {
    return this.#state.account.leasedBytes > this.#used + 2 * this.#block(limits);
  }

  /** The agent gives the bytes up before Domain hears of it, so a crash between the two cannot lend them twice. */
  returnExcess(limits: Limits): Promise<void> {
    return this.#changes.take(async () => {
      if (!this.hasExcess(limits)) return;
      const state = this.#state;
      const { claim, name, leasedBytes } = state.account;
      const kept = this.#used + this.#block(limits);
      state.account = { ...state.account, leasedBytes: kept };
      try {
        await domainAt(state.env, claim).leaseStorage(name, { needed: 0, wanted: kept, overdraw: false });
      } catch (error) {
        // Domain most likely still counts them, and the next alarm offers them again.
        state.account = { ...state.account, leasedBytes };
        throw error;
      }
    });
  }
}
