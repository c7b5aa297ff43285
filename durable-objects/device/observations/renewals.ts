/**
 * The `renewals` table: observations that the device may have lost, and when to make them again. Behind a gateway a
 * device that restarts keeps its socket and its context, so any request may be its first.
 */
import { SECOND } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import type { HeardRequest } from "../connection/connection.ts";
import type { Observation } from "./table.ts";

/** How long after its last sign of life a doubted observation is made again. This bounds what doubt costs a device. */
const RENEW_AFTER = { anyRequest: 45 * SECOND, skippedNumbers: 5 * SECOND };

export class Renewals {
  readonly #db: Database;
  /** The latest notification, by Correlation ID. Losing it to hibernation costs an OBSERVE, and storing it a row each. */
  readonly #notifiedAt = new Map<number, number>();

  constructor(db: Database) {
    this.#db = db;
  }

  dueAt(correlation: number): number | undefined {
    return this.#db.first<{ due_at: number }>("SELECT due_at FROM renewals WHERE correlation = ?", correlation)?.due_at;
  }

  /** Gives the times of the renewals that the request has brought forward. */
  onRequest(observations: Observation[], { correlation, skippedNumbers }: HeardRequest): number[] {
    if (observations.some((row) => row.correlation === correlation)) {
      // The device still knows what it was asked to report.
      this.clear(correlation);
      this.#notifiedAt.set(correlation, Date.now());
      return [];
    }
    const after = RENEW_AFTER[skippedNumbers ? "skippedNumbers" : "anyRequest"];
    const times: number[] = [];
    for (const row of observations.filter(({ confirmed_at }) => confirmed_at > 0)) {
      const due = Math.max(row.confirmed_at, this.#notifiedAt.get(row.correlation) ?? 0) + after;
      if (due >= (this.dueAt(row.correlation) ?? Number.POSITIVE_INFINITY)) continue;
      this.#db.run("INSERT OR REPLACE INTO renewals VALUES (?, ?)", row.correlation, due);
      times.push(due);
    }
    return times;
  }

  clear(correlation: number): void {
    this.#db.run("DELETE FROM renewals WHERE correlation = ?", correlation);
    this.#notifiedAt.delete(correlation);
  }
}
