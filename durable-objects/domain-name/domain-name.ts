import { DurableObject } from "cloudflare:workers";
import { REPLAY_WINDOW } from "../../src/atp/envelope.ts";
import type { Tombstone } from "../agent/inbox/tombstone.ts";
import type { Predecessor } from "../domain/claim/claim.ts";
import type { Env } from "../env.ts";
import type { Reply } from "../rpc/call.ts";
import { reply } from "../rpc/call.ts";
import { Alarm } from "../storage/alarm.ts";
import type { Migration } from "../storage/database.ts";
import { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";

const MIGRATIONS: Migration[] = [
  "CREATE TABLE holder (id INTEGER PRIMARY KEY, json TEXT NOT NULL)",
  `CREATE TABLE pending (claim TEXT PRIMARY KEY, imported INTEGER NOT NULL) WITHOUT ROWID;
   CREATE TABLE tombstones (name TEXT PRIMARY KEY, until INTEGER NOT NULL, json TEXT NOT NULL)`,
];

/** In `tombstones`, in place of an agent's name. */
const LAST_HOLDER = "";

export interface PendingClaim {
  imported: boolean;
}

/**
 * One per domain name: what must hold across the claims to it. That is which claim is the active one, whether another
 * is pending, and the tombstones of agents that have just been deleted. It lets mail find a tenant without the
 * Directory, and without rival claims sharing a Domain object.
 */
export class DomainName extends DurableObject<Env> {
  readonly #db = new Database(this.ctx.storage, MIGRATIONS);
  readonly #holder = new Document<{ claim: string }>(this.#db, "holder");
  readonly #alarm = new Alarm(this.ctx, () => this.#nextExpiry() !== undefined);

  #first<Row>(query: string, ...values: SqlStorageValue[]): Row | undefined {
    return this.#db.exists ? this.#db.first<Row>(query, ...values) : undefined;
  }

  #nextExpiry(): number | undefined {
    return this.#first<{ until: number | null }>("SELECT min(until) AS until FROM tombstones")?.until ?? undefined;
  }

  #keep(name: string, record: Tombstone | Predecessor): void {
    const row = [name, record.until, JSON.stringify(record)];
    this.#db.create(() => this.#db.run("REPLACE INTO tombstones VALUES (?, ?, ?)", ...row));
    this.#alarm.wakeBy(record.until);
  }

  #kept<Record>(name: string): Record | undefined {
    const row = this.#first<{ json: string }>(
      "SELECT json FROM tombstones WHERE name = ? AND until > ?",
      name,
      Date.now(),
    );
    return row && (JSON.parse(row.json) as Record);
  }

  async #destroyIfEmpty(): Promise<void> {
    const query = "SELECT 1 FROM holder UNION ALL SELECT 1 FROM pending UNION ALL SELECT 1 FROM tombstones LIMIT 1";
    if (this.#db.exists && !this.#first(query)) await Promise.all([this.#alarm.clear(), this.#db.destroy()]);
  }

  activeClaim(): Promise<Reply<string | null>> {
    return reply(() => this.#holder.get()?.claim ?? null);
  }

  /** Gives the name to `claim` unless another holds it. Says who holds it afterwards. */
  acquire(claim: string): Promise<Reply<string>> {
    return reply(() => {
      const holder = this.#holder.get();
      if (!holder) this.#db.create(() => this.#holder.set({ claim }));
      return holder?.claim ?? claim;
    });
  }

  /** The claim neither holds the name nor waits for it any more. */
  release(claim: string): Promise<Reply<void>> {
    return reply(async () => {
      if (!this.#db.exists) return;
      this.#db.run("DELETE FROM pending WHERE claim = ?", claim);
      if (this.#holder.get()?.claim === claim) {
        this.#holder.clear();
        this.#keep(LAST_HOLDER, { claim, until: Date.now() + REPLAY_WINDOW });
      }
      await this.#destroyIfEmpty();
    });
  }

  /** Notes a claim that waits for DNS. The note stays while the claim is active, for whoever has not heard of that. */
  addPending(claim: string, imported: boolean): Promise<Reply<void>> {
    return reply(() =>
      this.#db.create(() => this.#db.run("INSERT OR IGNORE INTO pending VALUES (?, ?)", claim, Number(imported))),
    );
  }

  pendingClaim(): Promise<Reply<PendingClaim | null>> {
    return reply(() => {
      const row = this.#first<{ imported: number }>("SELECT imported FROM pending ORDER BY imported DESC LIMIT 1");
      return row ? { imported: row.imported === 1 } : null;
    });
  }

  putTombstone(name: string, tombstone: Tombstone): Promise<Reply<void>> {
    return reply(() => this.#keep(name, tombstone));
  }

  tombstoneOf(name: string): Promise<Reply<Tombstone | undefined>> {
    return reply(() => this.#kept<Tombstone>(name));
  }

  predecessor(): Promise<Reply<Predecessor | undefined>> {
    return reply(() => this.#kept<Predecessor>(LAST_HOLDER));
  }

  override alarm(): Promise<void> {
    return this.#alarm.ring([
      async () => {
        if (this.#db.exists) this.#db.run("DELETE FROM tombstones WHERE until <= ?", Date.now());
        await this.#destroyIfEmpty();
        return this.#nextExpiry();
      },
    ]);
  }
}
