/** The `following` table: the subscriptions that this agent has asked for, and so the events that it takes. */
import type { Terms } from "../../../../src/atp/subscription.ts";
import { SECOND } from "../../../../src/time.ts";
import type { Database } from "../../../storage/database.ts";

export interface Followed {
  publisher: string;
  subscriptionId: string;
  terms: Terms;
  /** Null until the publisher confirms. */
  expiresAt: number | null;
  /** The agent's latest request, until it is answered. */
  asking: { nonce: string; terms: Terms; until: number } | null;
  /** When silence shows that the link is broken. Null if the publisher promised no heartbeats. */
  silentAt: number | null;
}

/** Events that were sent just before the expiry are still taken. */
const GRACE = 60_000;

export function keptUntil({ expiresAt, asking }: Followed): number {
  return Math.max((expiresAt ?? 0) + GRACE, asking?.until ?? 0);
}

/** When a publisher that says nothing from now on will have missed this many heartbeats. */
export function silentAt({ heartbeat_interval }: Terms, intervals = 2): number {
  return Date.now() + intervals * heartbeat_interval * SECOND;
}

export class Following {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  #select(condition: string, ...values: SqlStorageValue[]): Followed[] {
    const rows = this.#db.all<{ json: string }>(`SELECT json FROM following ${condition}`, ...values);
    return rows.map(({ json }) => JSON.parse(json) as Followed);
  }

  get total(): number {
    return this.#db.first<{ total: number }>("SELECT count(*) AS total FROM following")?.total ?? 0;
  }

  all(): Followed[] {
    return this.#select("");
  }

  find(publisher: string, subscriptionId: string): Followed | undefined {
    return this.#select("WHERE publisher = ? AND subscription_id = ?", publisher, subscriptionId)[0];
  }

  due(now: number): Followed[] {
    return this.#select("WHERE due_at <= ?", now);
  }

  nextDue(): number | undefined {
    return this.#db.first<{ at: number | null }>("SELECT min(due_at) AS at FROM following")?.at ?? undefined;
  }

  /** Gives the time at which it next needs the alarm. */
  put(followed: Followed): number {
    const dueAt = Math.min(keptUntil(followed), followed.silentAt ?? Number.POSITIVE_INFINITY);
    const row = [followed.publisher, followed.subscriptionId, dueAt, JSON.stringify(followed)];
    this.#db.run("REPLACE INTO following VALUES (?, ?, ?, ?)", ...row);
    return dueAt;
  }

  remove(publisher: string, subscriptionId: string): void {
    this.#db.run("DELETE FROM following WHERE publisher = ? AND subscription_id = ?", publisher, subscriptionId);
  }
}
