import { DurableObject } from "cloudflare:workers";
import { Refusal } from "../../src/errors.ts";
import type { Env } from "../env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Database, type Migration } from "../storage/database.ts";
import { type Page, type PageRequest, toPage } from "../storage/page.ts";

const MIGRATIONS: Migration[] = [
  `CREATE TABLE entries (name TEXT PRIMARY KEY, value TEXT NOT NULL, listed_at INTEGER NOT NULL, owner TEXT) WITHOUT ROWID;
   CREATE INDEX entries_by_owner ON entries (owner) WHERE owner IS NOT NULL`,
];

export interface ListEntry {
  name: string;
  value: string;
  listed_at: number;
}

/** The part of a list that one owner may take. */
export interface Share {
  owner: string;
  most: number;
}

/** A list for people and for discovery: the deployment's rooms or nodes, or a tenant's agents. No message needs one. */
export class AcpList extends DurableObject<Env> {
  readonly #db = new Database(this.ctx.storage, MIGRATIONS);
  #size: number | undefined;

  #select(query: string, ...values: SqlStorageValue[]): ListEntry[] {
    return this.#db.exists
      ? this.#db.all<ListEntry>(`SELECT name, value, listed_at FROM entries ${query}`, ...values)
      : [];
  }

  put(name: string, value: string, most: number, share?: Share): Promise<Reply<void>> {
    return reply(() => {
      if (this.#select("WHERE name = ?", name).length > 0) return;
      this.#size ??= this.#db.exists ? (this.#db.first<{ n: number }>("SELECT count(*) AS n FROM entries")?.n ?? 0) : 0;
      if (this.#size >= most) throw new Refusal("STORAGE_FULL", `There are already ${most}, the limit. Remove one.`);
      if (share && this.#select("WHERE owner = ? LIMIT 1 OFFSET ?", share.owner, share.most - 1).length > 0) {
        throw new Refusal("STORAGE_FULL", `You already have ${share.most}, the limit. Remove one.`);
      }
      const row = [name, value, Date.now(), share?.owner ?? null];
      this.#db.create(() => this.#db.run("INSERT INTO entries VALUES (?, ?, ?, ?)", ...row));
      this.#size++;
    });
  }

  get(name: string): Promise<Reply<ListEntry | undefined>> {
    return reply(() => this.#select("WHERE name = ?", name)[0]);
  }

  remove(name: string): Promise<Reply<void>> {
    return reply(async () => {
      if (this.#select("WHERE name = ?", name).length === 0) return;
      this.#db.run("DELETE FROM entries WHERE name = ?", name);
      if (this.#size !== undefined) this.#size--;
      if (this.#select("LIMIT 1").length === 0) await this.#db.destroy();
    });
  }

  list({ cursor = "", limit }: PageRequest): Promise<Reply<Page<ListEntry>>> {
    return reply(() =>
      toPage(this.#select("WHERE name > ? ORDER BY name LIMIT ?", cursor, limit + 1), limit, ({ name }) => name),
    );
  }
}
