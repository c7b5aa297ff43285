/** The `agents` table: a tenant's agents. */
import type { AgentStatus } from "../../agent/account/account.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { type Page, type PageRequest, toPage } from "../../storage/page.ts";
import type { Reservations } from "../quota/reservations.ts";

export interface ListedAgent {
  name: string;
  status: AgentStatus;
  created_at: string;
}

export class AgentTable {
  readonly #db: Database;
  readonly #totals: Memo<{ agents: number }>;
  readonly #reservations: Reservations;
  readonly #queued: Memo<{ messages: number }>;

  constructor(db: Database, reservations: Reservations) {
    this.#reservations = reservations;
    this.#db = db;
    this.#totals = db.memo(() => db.first("SELECT count(*) AS agents FROM agents") ?? { agents: 0 });
    this.#queued = db.memo(() => db.first("SELECT total(queued) AS messages FROM agents") ?? { messages: 0 });
  }

  get size(): number {
    return this.#totals().agents;
  }

  /** What the agents' outboxes held when each last reported. */
  get queued(): number {
    return this.#queued().messages;
  }

  setQueued(name: string, messages: number): void {
    const total = this.#queued();
    const before = this.#db.first<{ queued: number }>("SELECT queued FROM agents WHERE name = ?", name)?.queued;
    if (before === undefined || before === messages) return;
    this.#db.run("UPDATE agents SET queued = ? WHERE name = ?", messages, name);
    total.messages += messages - before;
  }

  has(name: string): boolean {
    return this.#db.first("SELECT 1 FROM agents WHERE name = ?", name) !== undefined;
  }

  add(name: string, createdAt: string): void {
    const totals = this.#totals();
    this.#db.run("INSERT INTO agents (name, status, created_at) VALUES (?, 'active', ?)", name, createdAt);
    totals.agents++;
  }

  remove(name: string): void {
    if (!this.has(name)) return;
    this.#reservations.set(name, []);
    this.setQueued(name, 0);
    this.#db.run("DELETE FROM agents WHERE name = ?", name);
    this.#totals().agents--;
  }

  setStatus(name: string, status: AgentStatus): void {
    this.#db.run("UPDATE agents SET status = ? WHERE name = ?", status, name);
  }

  restore(name: string, status: AgentStatus, createdAt: string): void {
    this.#db.run("UPDATE agents SET status = ?, created_at = ? WHERE name = ?", status, createdAt, name);
  }

  /** @param withMail Only agents with a reservation, which each holds from its first message until it forgets all. */
  page({ cursor = "", limit }: PageRequest, withMail = false): Page<ListedAgent> {
    const query = `SELECT name, status, created_at FROM agents
                   WHERE name > ? AND (NOT ? OR EXISTS (SELECT 1 FROM reservations WHERE holder = name))
                   ORDER BY 1 LIMIT ?`;
    return toPage(this.#db.all<ListedAgent>(query, cursor, Number(withMail), limit + 1), limit, ({ name }) => name);
  }
}
