/** The `deliveries` table: the header under which each unacknowledged message of the mailbox went to the device. */
import type { Database } from "../../storage/database.ts";

interface SentHeader {
  /** Its id in the mailbox. */
  id: number;
  sequence: number;
  correlation: number;
  /** 1 when it is done with, but the mailbox's one cursor is held back by an earlier message. */
  settled: number;
}

export class SentHeaders {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  find(id: number): SentHeader | undefined {
    return this.#db.first<SentHeader>("SELECT * FROM deliveries WHERE id = ?", id);
  }

  uses(correlation: number): boolean {
    return this.#db.first("SELECT 1 FROM deliveries WHERE correlation = ?", correlation) !== undefined;
  }

  add(id: number, sequence: number, correlation: number): SentHeader {
    this.#db.run("INSERT INTO deliveries VALUES (?, ?, ?, 0)", id, sequence, correlation);
    return { id, sequence, correlation, settled: 0 };
  }

  settle(id: number): void {
    this.#db.run("UPDATE deliveries SET settled = 1 WHERE id = ?", id);
  }

  forgetThrough(id: number): void {
    this.#db.run("DELETE FROM deliveries WHERE id <= ?", id);
  }
}
