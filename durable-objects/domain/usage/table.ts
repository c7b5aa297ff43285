/**
 * The `usage` table: a tenant's traffic over time. A row holds the totals up to the end of its bucket, so a report
 * writes one row and any span is a difference.
 */
import { sumOf, type Tally } from "../../../src/provider/usage.ts";
import { DAY, MINUTE } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";

export const BUCKET = 5 * MINUTE;
const KEPT = 31 * DAY;

export class UsageTable {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  #rowBefore(time: number): { start: number; totals: string } | undefined {
    return this.#db.first("SELECT * FROM usage WHERE start < ? ORDER BY start DESC LIMIT 1", time);
  }

  totals(before = Number.MAX_SAFE_INTEGER): Tally {
    return JSON.parse(this.#rowBefore(before)?.totals ?? "{}") as Tally;
  }

  between(start: number, end: number): Tally {
    const earlier = Object.entries(this.totals(start)).map(([name, count]) => [name, -count]);
    const counts = Object.entries(sumOf(this.totals(end), Object.fromEntries(earlier)));
    return Object.fromEntries(counts.filter(([, count]) => count > 0));
  }

  add(counts: Tally, now: number): void {
    if (Object.keys(counts).length === 0) return;
    const start = Math.max(now - (now % BUCKET), this.#rowBefore(Number.MAX_SAFE_INTEGER)?.start ?? 0);
    const upsert = "INSERT INTO usage VALUES (?, ?) ON CONFLICT DO UPDATE SET totals = excluded.totals";
    this.#db.run(upsert, start, JSON.stringify(sumOf(this.totals(), counts)));
    // The last of the old rows stays, as the base of the first difference.
    this.#db.run("DELETE FROM usage WHERE start < ?", this.#rowBefore(now - KEPT)?.start ?? 0);
  }
}
