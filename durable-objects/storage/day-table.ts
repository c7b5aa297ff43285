/**
 * `nonces` and `sent` remember a nonce for at least 72 hours. Their keys begin with the day, so that expiry needs
 * no index, and a look-up probes the few days that can hold it.
 */
import { DAY, earliest } from "../../src/time.ts";
import type { Database, Memo } from "./database.ts";

const DAYS_KEPT = 3;
const ROWS_PER_SWEEP = 5000;

export function dayOf(time: number): number {
  return Math.floor(time / DAY);
}

export function forgottenAt(time: number): number {
  return (dayOf(time) + DAYS_KEPT + 1) * DAY;
}

/** A table whose key begins with `day`. */
export class DayTable {
  protected readonly db: Database;
  readonly #table: string;
  readonly #key: string;
  readonly #days: Memo<number[]>;

  constructor(db: Database, table: string, key: string) {
    this.db = db;
    this.#table = table;
    this.#key = key;
    this.#days = db.memo(() => {
      const after = (day: number): number | undefined =>
        db.first<{ day: number }>(`SELECT day FROM ${table} WHERE day > ? ORDER BY day LIMIT 1`, day)?.day;
      const days: number[] = [];
      for (let day = after(-1); day !== undefined; day = after(day)) days.push(day);
      return days;
    });
  }

  /** The day under which to store a row. Call it before the write. */
  protected dayFor(now: number): number {
    const day = dayOf(now);
    if (!this.#days().includes(day)) this.#days().push(day);
    return day;
  }

  /**
   * A query for the rows of the days that are kept that meet a condition, whose values are ?1 and onward. One probe
   * for each day that has rows costs less than IN, for which SQLite builds a table each time.
   */
  protected probes(columns: string, condition: string, now: number): string {
    const days = this.#days().filter((day) => day >= dayOf(now) - DAYS_KEPT);
    return days
      .map((day) => `SELECT ${columns} FROM ${this.#table} WHERE day = ${day} AND ${condition}`)
      .join(" UNION ALL ");
  }

  protected lookUp<Row>(columns: string, condition: string, now: number, ...values: string[]): Row | undefined {
    const probes = this.probes(columns, condition, now);
    return probes ? this.db.first<Row>(`${probes} LIMIT 1`, ...values) : undefined;
  }

  /** An alarm job: deletes some of what is due. */
  sweep(now: number): number | undefined {
    const dueAt = this.nextSweep();
    if (dueAt === undefined || dueAt > now) return dueAt;
    const due = `SELECT ${this.#key} FROM ${this.#table} WHERE day < ? LIMIT ?`;
    this.db.run(`DELETE FROM ${this.#table} WHERE (${this.#key}) IN (${due})`, dayOf(now) - DAYS_KEPT, ROWS_PER_SWEEP);
    this.#days.forget();
    return this.nextSweep();
  }

  nextSweep(): number | undefined {
    return earliest(this.#days().map((day) => forgottenAt(day * DAY)));
  }
}
