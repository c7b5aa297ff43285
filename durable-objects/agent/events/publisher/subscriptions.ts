/** The `subscriptions` table: who gets this agent's events. */
import type { Terms } from "../../../../src/atp/subscription.ts";
import { utf8Length } from "../../../../src/bytes.ts";
import type { Load } from "../../../../src/provider/load.ts";
import { PartyLoads } from "../../../../src/provider/parties.ts";
import type { Database, Memo } from "../../../storage/database.ts";
import type { Account } from "../../account/account.ts";
import type { Backlog } from "../../outbox/loads.ts";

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

/** For a row and its indexes, and for the notices of its end. */
export const SUBSCRIPTION_BYTES = 2560;

function bytesOf(terms: Terms): number {
  return SUBSCRIPTION_BYTES + utf8Length(JSON.stringify(terms));
}

export class Subscriptions {
  readonly #db: Database;
  readonly #account: Account;
  readonly #byParty: Memo<PartyLoads>;

  constructor({ db, account }: { db: Database; account: Account }) {
    this.#db = db;
    this.#account = account;
    this.#byParty = db.memo(() => {
      const loads = new PartyLoads();
      const query = `SELECT subscriber, count(*) AS messages, sum(? + octet_length(terms)) AS bytes
                     FROM subscriptions GROUP BY 1`;
      for (const row of db.each<Load & { subscriber: string }>(query, SUBSCRIPTION_BYTES))
        loads.add(account.partyOf(row.subscriber), row);
      return loads;
    });
  }

  #count(subscriber: string, messages: number, bytes: number): void {
    this.#byParty().add(this.#account.partyOf(subscriber), { messages, bytes });
  }

  #select(condition: string, ...values: SqlStorageValue[]): Subscription[] {
    const rows = this.#db.all<Row>(`${SELECT} WHERE ${condition}`, ...values);
    return rows.map((row) => ({ ...row, terms: JSON.parse(row.terms), end: JSON.parse(row.end ?? "null") }));
  }

  get total(): number {
    return this.#byParty().total.messages;
  }

  get byParty(): PartyLoads {
    return this.#byParty();
  }

  /** Those that have not ended. */
  *live(): Generator<Backlog> {
    yield* this.#db.each<Backlog>("SELECT id, subscriber FROM subscriptions WHERE ending IS NULL");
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
    this.#count(subscriber, 1, bytesOf(terms));
    const row = [subscriber, subscriptionId, expiresAt, dueAt, JSON.stringify(terms)];
    this.#db.run("INSERT INTO subscriptions VALUES (NULL, ?, ?, ?, ?, 0, NULL, ?)", ...row);
  }

  /** Changes one that has not ended, and says whether it did. */
  #change(id: number, assignments: string, ...values: SqlStorageValue[]): boolean {
    const update = `UPDATE subscriptions SET ${assignments} WHERE id = ? AND ending IS NULL RETURNING id`;
    return this.#db.first(update, ...values, id) !== undefined;
  }

  renew({ id, subscriber, terms: before }: Subscription, terms: Terms, expiresAt: number, dueAt: number): void {
    const loads = this.#byParty();
    if (!this.#change(id, "terms = ?, expires_at = ?, due_at = ?", JSON.stringify(terms), expiresAt, dueAt)) return;
    loads.add(this.#account.partyOf(subscriber), { messages: 0, bytes: bytesOf(terms) - bytesOf(before) });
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

  remove({ id, subscriber, terms }: Subscription): void {
    this.#count(subscriber, -1, -bytesOf(terms));
    this.#db.run("DELETE FROM subscriptions WHERE id = ?", id);
  }
}
