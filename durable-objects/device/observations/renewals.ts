/**
 * The `renewals` table: observations that the device may have lost, and when to make them again. Behind a gateway a
 * device that restarts keeps its socket and its context, so any request may be its first.
 */
import { SECOND } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import type { HeardRequest } from "../connection/connection.ts";
import type { Restart } from "../connection/restarts.ts";
import type { Observation } from "./table.ts";

/** How long after its last sign of life a doubted observation is made again. This bounds what doubt costs a device. */
const RENEW_AFTER: Record<Restart, number> = { none: 45 * SECOND, possible: 5 * SECOND, evident: 0 };
/** A restarted device is promised its OBSERVE within a minute of its first request. The rest is for a late waking. */
const RENEW_WITHIN = 55 * SECOND;

interface Renewal {
  due_at: number;
  /** The time of the first request that may have followed a restart. */
  doubted_at: number;
}

export class Renewals {
  readonly #db: Database;
  /** The latest notification, by Correlation ID. Losing it to hibernation costs an OBSERVE, and storing it a row each. */
  readonly #notifiedAt = new Map<number, number>();

  constructor(db: Database) {
    this.#db = db;
  }

  dueAt(correlation: number): number | undefined {
    return this.#find(correlation)?.due_at;
  }

  /** Gives the times of the renewals that the request has brought forward. */
  onRequest(observations: Observation[], { correlation, restart, silence }: HeardRequest): number[] {
    if (observations.some((row) => row.correlation === correlation)) {
      // The device still knows what it was asked to report.
      this.clear(correlation);
      this.#notifiedAt.set(correlation, Date.now());
      return [];
    }
    const now = Date.now();
    const times: number[] = [];
    for (const row of observations.filter(({ confirmed_at }) => confirmed_at > 0)) {
      const before = this.#find(row.correlation);
      const doubtedAt = before?.doubted_at ?? now;
      // If the device sleeps as long again, this is the last time within the promise that it listens.
      const isLastChance = now + silence > doubtedAt + RENEW_WITHIN;
      const aliveAt = Math.max(row.confirmed_at, this.#notifiedAt.get(row.correlation) ?? 0);
      const due = Math.min(aliveAt + RENEW_AFTER[restart], isLastChance ? now : Number.POSITIVE_INFINITY);
      if (before && due >= before.due_at) continue;
      this.#db.run("INSERT OR REPLACE INTO renewals VALUES (?, ?, ?)", row.correlation, due, doubtedAt);
      times.push(due);
    }
    return times;
  }

  clear(correlation: number): void {
    this.#db.run("DELETE FROM renewals WHERE correlation = ?", correlation);
    this.#notifiedAt.delete(correlation);
  }

  #find(correlation: number): Renewal | undefined {
    return this.#db.first<Renewal>("SELECT due_at, doubted_at FROM renewals WHERE correlation = ?", correlation);
  }
}
