/** The `following` table: the device's own subscriptions, each under the Correlation ID of its OBSERVE. */
import type { Database } from "../../storage/database.ts";

export interface SubscriptionRow {
  correlation: number;
  /** Of the latest OBSERVE, as is `nonce`. */
  sequence: number;
  publisher: string;
  subscription: string;
  nonce: string;
  expires_at: number;
}

export class SubscriptionTable {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  all(now: number): SubscriptionRow[] {
    return this.#db.all<SubscriptionRow>("SELECT * FROM following WHERE expires_at > ?", now);
  }

  /** Expired or not, for an event that was published in time and then waited in the mailbox. */
  find(publisher: string, subscription: string): SubscriptionRow | undefined {
    const query = "SELECT * FROM following WHERE publisher = ? AND subscription = ?";
    return this.#db.first<SubscriptionRow>(query, publisher, subscription);
  }

  #insert(onConflict: "REPLACE" | "IGNORE", row: SubscriptionRow): void {
    const values = [row.correlation, row.sequence, row.publisher, row.subscription, row.nonce, row.expires_at];
    this.#db.run(`INSERT OR ${onConflict} INTO following VALUES (?, ?, ?, ?, ?, ?)`, ...values);
  }

  put(row: SubscriptionRow, now: number): void {
    this.#db.run("DELETE FROM following WHERE expires_at <= ?", now);
    this.#insert("REPLACE", row);
  }

  /** Unless a later OBSERVE has taken its Correlation ID. */
  restore(row: SubscriptionRow): void {
    this.#insert("IGNORE", row);
  }

  /** Says whether the request with this nonce was a subscription's latest OBSERVE. */
  confirm(nonce: string, expiresAt: number): boolean {
    const query = "UPDATE following SET expires_at = ? WHERE nonce = ? RETURNING 1";
    return this.#db.first(query, expiresAt, nonce) !== undefined;
  }

  /** Ends the subscription whose latest OBSERVE made the request with this nonce, if there is one. */
  end(nonce: string): void {
    this.#db.run("DELETE FROM following WHERE nonce = ?", nonce);
  }

  endIfOverBy(nonce: string, time: number): void {
    this.#db.run("DELETE FROM following WHERE nonce = ? AND expires_at <= ?", nonce, time);
  }
}
