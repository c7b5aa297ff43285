/**
 * Keeps an agent's tables unchanged while they are copied out or in. Writes fail as if storage were unavailable,
 * so senders try again and nothing is lost.
 */
import { MINUTE } from "../../../src/time.ts";
import type { Place } from "../../storage/table-copy.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";

/** An export that asks for no more within this time has been abandoned. */
const IDLE_TIMEOUT = MINUTE;

/** An export of an agent that is too large for one piece. */
export interface ExportRun {
  id: string;
  /** Where each piece begins, by its number. */
  places: Place[];
}

type Parts = Pick<Core, "db" | "alarm" | "account">;

export class WriteLock implements Feature {
  readonly #parts: Parts;
  #holder: ExportRun | undefined;
  #timer: ReturnType<typeof setTimeout> | null = null;

  constructor(parts: Parts) {
    this.#parts = parts;
    parts.db.readOnly = parts.db.exists && parts.account.record.nextPiece !== undefined;
  }

  /** Undefined if it has lapsed, or the object was restarted: either way the tables may have changed. */
  holder(id: string | undefined): ExportRun | undefined {
    return this.#holder?.id === id ? this.#holder : undefined;
  }

  get isHeld(): boolean {
    return this.#holder !== undefined;
  }

  /** The timer also keeps the object, and so the run, in memory. */
  acquire(run: ExportRun): void {
    clearTimeout(this.#timer);
    this.#holder = run;
    this.#parts.db.readOnly = true;
    this.#timer = setTimeout(() => this.release(), IDLE_TIMEOUT);
  }

  release(): void {
    if (!this.#holder) return;
    const { db, alarm } = this.#parts;
    clearTimeout(this.#timer);
    this.#holder = undefined;
    db.readOnly = false;
    if (db.exists) alarm.wakeBy(Date.now());
  }

  /**
   * The only alarm job while the tables are locked. An export's lock can be lost with the object, so the alarm
   * outlasts it. An import sets the alarm when it ends.
   */
  keepAlarm(): number | undefined {
    return this.isHeld ? Date.now() + MINUTE : undefined;
  }

  onErase(): void {
    this.release();
  }
}
