/** The `subscriptions` table: who gets this agent's events. */
import { domainOf } from "../../../../src/atp/mail.ts";
import type { Terms } from "../../../../src/atp/subscription.ts";
import { registeredDomain } from "../../../../src/provider/domain-input.ts";
import type { Database, Memo } from "../../../storage/database.ts";

/** Why a subscription is over. */
export interface End {
  reason: string;
  /** How many of its events were never delivered. */
  discarded?: number;
  /** The subscriber knows already, or cannot be told. */
  silent?: boolean;
}

export interface Subscription {
  /** Never used twice. */
  id: number;
  subscriber: string;
  subscriptionId: string;
  terms: Terms;
  expiresAt: number;
  /** Of the last event. */
  sequence: number;
  /** Set between its end and the notice of it. */
  end: End | null;
}

export function isOver({ end, expiresAt }: Subscription, now: number): boolean {
  return end !== null || expiresAt <= now;
}

type Row = Omit<Subscription, "terms" | "end"> & { terms: string; end: string | null };

const SELECT = `SELECT id, subscriber, subscription_id AS subscriptionId, terms, expires_at AS expiresAt, sequence,
                       ending AS "end" FROM subscriptions`;

const ALL = "*";

function count(counts: Map<string, number>, subscriber: string, change: 1 | -1): void {
  for (const key of [ALL, registeredDomain(domainOf(subscriber))]) counts.set(key, (counts.get(key) ?? 0) + change);
}

export class Subscriptions {
  readonly #db: Database;
  readonly #byOwner: Memo<Map<string, number>>;

  constructor(db: Database) {
    this.#db = db;
    this.#byOwner = db.memo(() => {
      const counts = new Map<string, number>();
      for (const row of db.each<Pick<Row, "subscriber">>("SELECT subscriber FROM subscriptions")) {
        count(counts, row.subscriber, 1);
      }
      return counts;
    });
  }

  #select(condition: string, ...values: SqlStorageValue[]): Subscription[] {
    const rows = this.#db.all<Row>(`${SELECT} WHERE ${condition}`, ...values);
    return rows.map((row) => ({ ...row, terms: JSON.parse(row.terms), end: JSON.parse(row.end ?? "null") }));
  }

  get total(): number {
    return this.#byOwner().get(ALL) ?? 0;
  }

  /** How many belong to this subscriber's registered domain. */
  totalOfDomain(subscriber: string): number {
    return this.#byOwner().get(registeredDomain(domainOf(subscriber))) ?? 0;
  }

  get lastId(): number {
    return this.#db.first<{ id: number | null }>("SELECT max(id) AS id FROM subscriptions")?.id ?? 0;
  }

  find(subscriber: string, subscriptionId: string): Subscription | undefined {
    return this.#select("subscriber = ? AND subscription_id = ?", subscriber, subscriptionId)[0];
  }

  between(after: number, through: number, limit: number): Subscription[] {
    return this.#select("id > ? AND id <= ? AND ending IS NULL ORDER BY id LIMIT ?", after, through, limit);
  }

  /** Those that need a heartbeat, have expired or have ended. */
  due(now: number, limit: number): Subscription[] {
    return this.#select("due_at <= ? LIMIT ?", now, limit);
  }

  nextDue(): number | undefined {
    return this.#db.first<{ at: number | null }>("SELECT min(due_at) AS at FROM subscriptions")?.at ?? undefined;
  }

  add(subscriber: string, subscriptionId: string, terms: Terms, expiresAt: number, dueAt: number): void {
    count(this.#byOwner(), subscriber, 1);
    const row = [subscriber, subscriptionId, expiresAt, dueAt, JSON.stringify(terms)];
    this.#db.run("INSERT INTO subscriptions VALUES (NULL, ?, ?, ?, ?, 0, NULL, ?)", ...row);
  }

  /** Changes one that has not ended, and says whether it did. */
  #change(id: number, assignments: string, ...values: SqlStorageValue[]): boolean {
    const update = `UPDATE subscriptions SET ${assignments} WHERE id = ? AND ending IS NULL RETURNING id`;
    return this.#db.first(update, ...values, id) !== undefined;
  }

  renew(id: number, terms: Terms, expiresAt: number, dueAt: number): void {
    this.#change(id, "terms = ?, expires_at = ?, due_at = ?", JSON.stringify(terms), expiresAt, dueAt);
  }

  schedule(id: number, dueAt: number): boolean {
    return this.#change(id, "due_at = ?", dueAt);
  }

  advance(id: number): boolean {
    return this.#change(id, "sequence = sequence + 1");
  }

  markEnded(id: number, end: End): boolean {
    return this.#change(id, "ending = ?, due_at = 0", JSON.stringify(end));
  }

  remove({ id, subscriber }: Subscription): void {
    count(this.#byOwner(), subscriber, -1);
    this.#db.run("DELETE FROM subscriptions WHERE id = ?", id);
  }
}
