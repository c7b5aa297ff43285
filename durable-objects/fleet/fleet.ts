import { DurableObject } from "cloudflare:workers";
import type { BridgeEnv } from "../bridge-env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Database } from "../storage/database.ts";
import { type Page, type PageRequest, toPage } from "../storage/page.ts";

/** One per claim that has devices: their names. No message needs it. */
export class Fleet extends DurableObject<BridgeEnv> {
  readonly #db = new Database(this.ctx.storage, ["CREATE TABLE devices (name TEXT PRIMARY KEY) WITHOUT ROWID"]);

  add(name: string): Promise<Reply<void>> {
    return reply(() => this.#db.create(() => this.#db.run("INSERT OR IGNORE INTO devices VALUES (?)", name)));
  }

  remove(name: string): Promise<Reply<void>> {
    return reply(async () => {
      if (!this.#db.exists) return;
      this.#db.run("DELETE FROM devices WHERE name = ?", name);
      if (!this.#db.first("SELECT 1 FROM devices LIMIT 1")) await this.#db.destroy();
    });
  }

  list({ cursor = "", limit }: PageRequest): Promise<Reply<Page<string>>> {
    return reply(() => {
      const query = "SELECT name FROM devices WHERE name > ? ORDER BY name LIMIT ?";
      const rows = this.#db.exists ? this.#db.all<{ name: string }>(query, cursor, limit + 1) : [];
      return toPage(
        rows.map(({ name }) => name),
        limit,
        (name) => name,
      );
    });
  }
}
