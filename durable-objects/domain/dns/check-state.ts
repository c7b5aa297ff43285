/** The `watch` table: when the domain's DNS is next checked, and what the checks have found so far. */
import { MINUTE, toIso } from "../../../src/time.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import type { ClaimStore } from "../claim/store.ts";

/** A check that comes before the record leaves an absence in the resolver's cache, and so delays the next. */
export const TIME_TO_PUBLISH = 2 * MINUTE;

/** Why an active domain looks as if it has gone, and when it is given up unless that changes. */
export interface GracePeriod {
  cause: "left" | "arriving" | "vanished";
  until: number;
}

export interface CheckRow {
  dueAt: number;
  checkedAt?: number;
  /** When a change in DNS was last called for. The older that is, the less often we check. */
  waitingSince: number;
  /** Why the domain stands as it does, for the tenant. */
  detail: string;
  /** Our `host:port` as the SVCB record last named it. It stays ours when the operator changes the public URL. */
  routedTo?: string | undefined;
  doubt?: GracePeriod | undefined;
  movedAt?: number;
}

export interface OwnershipView {
  checked_at: string | null;
  detail: string;
}

interface Parts {
  db: Database;
  alarm: Alarm;
  claim: ClaimStore;
}

export class CheckState {
  readonly #parts: Parts;
  readonly #row: Document<CheckRow>;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#row = new Document(parts.db, "watch");
  }

  get(): CheckRow | undefined {
    return this.#row.get();
  }

  /** False for a local .test domain, which DNS has no say over. */
  get required(): boolean {
    return this.get() !== undefined;
  }

  start(): void {
    const now = Date.now();
    this.#row.set({
      dueAt: now + TIME_TO_PUBLISH,
      waitingSince: now,
      detail: "Publish the records, then run a check.",
    });
  }

  update(changes: Partial<CheckRow>): void {
    const row = this.get();
    if (row && this.#parts.claim.live) this.#row.set({ ...row, ...changes });
  }

  /** DNS should change soon, so it is checked after `delay`, and then less and less often. */
  expectChange(delay: number): void {
    const row = this.get();
    if (!row) return;
    const now = Date.now();
    const dueAt = Math.min(row.dueAt, now + delay);
    this.#row.set({ ...row, waitingSince: now, dueAt });
    this.#parts.alarm.wakeBy(dueAt);
  }

  view(): OwnershipView {
    const row = this.get();
    return {
      checked_at: row?.checkedAt ? toIso(row.checkedAt) : null,
      detail: row?.detail ?? "A local .test domain needs no proof.",
    };
  }
}
