import { DurableObject } from "cloudflare:workers";
import type { Env } from "../env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Database, type Migration } from "../storage/database.ts";
import { Document } from "../storage/document.ts";

const MIGRATIONS: Migration[] = ["CREATE TABLE holder (id INTEGER PRIMARY KEY, json TEXT NOT NULL)"];

/**
 * One per domain name: says which claim to it is the active one. It lets mail find a tenant without the
 * Directory, and without rival claims sharing a Domain object.
 */
export class DomainName extends DurableObject<Env> {
  readonly #db = new Database(this.ctx.storage, MIGRATIONS);
  readonly #holder = new Document<{ claim: string }>(this.#db, "holder");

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

  release(claim: string): Promise<Reply<void>> {
    return reply(async () => {
      if (this.#holder.get()?.claim === claim) await this.#db.destroy();
    });
  }
}
