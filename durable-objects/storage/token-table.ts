import { Refusal } from "../../src/errors.ts";
import { hashToken, newToken, type TokenSubject } from "../../src/provider/tokens.ts";
import { toIso } from "../../src/time.ts";
import type { Database, Memo } from "./database.ts";

const MAX_TOKENS = 50;
const ID_LENGTH = 12;

export interface TokenInfo {
  id: string;
  created_at: string;
}

/** A token between its making and its one showing. */
export interface MintedToken {
  token: string;
  id: string;
  hash: string;
}

export function tokenId(hash: string): string {
  return hash.slice(0, ID_LENGTH);
}

export async function mintToken(subject: TokenSubject): Promise<MintedToken> {
  const token = newToken(subject);
  const hash = await hashToken(token);
  return { token, hash, id: tokenId(hash) };
}

/** The `tokens` table of an Agent or a Domain. It holds only hashes. */
export class TokenTable {
  readonly #db: Database;
  readonly #created: Memo<Map<string, number>>;

  constructor(db: Database) {
    this.#db = db;
    this.#created = db.memo(() => {
      const rows = db.all<{ hash: string; created_at: number }>("SELECT * FROM tokens ORDER BY created_at");
      return new Map(rows.map((row) => [row.hash, row.created_at]));
    });
  }

  has(hash: string): boolean {
    return this.#created().has(hash);
  }

  hasId(id: string): boolean {
    return [...this.#created().keys()].some((hash) => tokenId(hash) === id);
  }

  list(): TokenInfo[] {
    return [...this.#created()].map(([hash, created]) => ({
      id: tokenId(hash),
      created_at: toIso(created),
    }));
  }

  add(hash: string, revokeOthers = false): void {
    this.#db.transaction(() => {
      if (revokeOthers) this.#db.run("DELETE FROM tokens");
      else if (this.#created().size >= MAX_TOKENS) {
        throw new Refusal("INVALID_REQUEST", `There are already ${MAX_TOKENS} tokens. Revoke one first.`);
      }
      this.#db.run("INSERT INTO tokens VALUES (?, ?)", hash, Date.now());
    });
    this.#created.forget();
  }

  revoke(id: string): void {
    const hash = [...this.#created().keys()].find((known) => tokenId(known) === id);
    if (!hash) throw new Refusal("NOT_FOUND", "No token has that id. List the tokens to see their ids.");
    this.#db.run("DELETE FROM tokens WHERE hash = ?", hash);
    this.#created.forget();
  }
}
