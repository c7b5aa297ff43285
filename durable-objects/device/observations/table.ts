/** The `observations` table: what we observe on the device, one row for each topic that agents subscribe to. */
import type { Database } from "../../storage/database.ts";

export interface Observation {
  correlation: number;
  /** Empty for all topics. */
  topic: string;
  /** The Condition TLV in hex, or empty. */
  condition: string;
  /** When the device last accepted it, or 0 if it has not on this connection. */
  confirmed_at: number;
}

export class ObservationTable {
  readonly #db: Database;
  readonly #onRemoved: (correlation: number) => void;

  constructor(db: Database, onRemoved: (correlation: number) => void) {
    this.#db = db;
    this.#onRemoved = onRemoved;
  }

  all(): Observation[] {
    return this.#db.all<Observation>("SELECT * FROM observations ORDER BY topic");
  }

  find(correlation: number): Observation | undefined {
    return this.#db.first<Observation>("SELECT * FROM observations WHERE correlation = ?", correlation);
  }

  isConfirmed(topic: string): boolean {
    return this.#db.first("SELECT 1 FROM observations WHERE topic = ? AND confirmed_at > 0", topic) !== undefined;
  }

  put({ correlation, topic, condition, confirmed_at }: Observation): void {
    this.#db.run(
      "INSERT OR REPLACE INTO observations VALUES (?, ?, ?, ?)",
      correlation,
      topic,
      condition,
      confirmed_at,
    );
  }

  remove(correlation: number): void {
    this.#db.run("DELETE FROM observations WHERE correlation = ?", correlation);
    this.#onRemoved(correlation);
  }

  /** A device that connects may have restarted, and lost them. */
  unconfirmAll(): void {
    this.#db.run("UPDATE observations SET confirmed_at = 0");
  }
}
