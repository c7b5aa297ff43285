/** The `keys` table: a domain's signing keys, with their private halves sealed. */
import type { KeyKind } from "../../../src/atp/keys.ts";
import type { Database } from "../../storage/database.ts";

export type KeyState = "pending" | "active" | "retiring" | "retired" | "revoked";

export interface NewKey {
  selector: string;
  kind: KeyKind;
  /** Base64, as published. */
  publicKey: string;
  /** The PKCS #8 private key as JWE. Null when the tenant holds it, and once the key signs no more. */
  sealed: string | null;
  /** Whether the tenant holds the private key, outside the provider. */
  outside: boolean;
}

export interface DomainKey extends NewKey {
  id: number;
  state: KeyState;
  /** Whether an earlier key had this selector, so that a cache may still hold that one. */
  reused: boolean;
  /** Whether its record is among those to publish. */
  listed: boolean;
  /** Since when DNS has shown it as a valid key. */
  shownAt: number | null;
  createdAt: number;
  changedAt: number;
}

type Flag = "outside" | "reused" | "listed";
type Row = Omit<DomainKey, "kind" | Flag> & Record<Flag, number> & { kind: string };

/** Keys that are no longer published, and are kept to be shown. */
const HISTORY = 20;

export function isInUse({ state }: DomainKey): boolean {
  return state === "pending" || state === "active";
}

export class KeyTable {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Adds a pending key. Its record takes the place of any earlier one under that selector. */
  add({ selector, kind, publicKey, sealed, outside }: NewKey, now: number): void {
    const earlier = this.list().filter((key) => key.selector === selector);
    const row = [
      selector,
      JSON.stringify(kind),
      publicKey,
      sealed,
      Number(outside),
      Number(earlier.length > 0),
      now,
      now,
    ];
    this.#db.run("INSERT INTO keys VALUES (NULL, ?, ?, ?, ?, ?, ?, 'pending', 1, NULL, ?, ?)", ...row);
    for (const key of earlier) if (key.listed) this.withdraw(key, now);
  }

  restore(keys: DomainKey[]): void {
    for (const { id, selector, kind, publicKey, sealed, outside, reused, state, listed, ...times } of keys) {
      const row = [id, selector, JSON.stringify(kind), publicKey, sealed, Number(outside), Number(reused), state];
      const rest = [Number(listed), times.shownAt, times.createdAt, times.changedAt];
      this.#db.run("INSERT INTO keys VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", ...row, ...rest);
    }
  }

  /** Oldest first. */
  list(): DomainKey[] {
    const query = `SELECT id, selector, kind, public_key AS publicKey, sealed, outside, reused, state, listed,
      shown_at AS shownAt, created_at AS createdAt, changed_at AS changedAt FROM keys ORDER BY id`;
    return this.#db.all<Row>(query).map((row) => ({
      ...row,
      kind: JSON.parse(row.kind) as KeyKind,
      outside: row.outside === 1,
      reused: row.reused === 1,
      listed: row.listed === 1,
    }));
  }

  /** The provider's own key in that state. There is at most one that is pending, and one that is active. */
  own(state: "pending" | "active"): DomainKey | undefined {
    return this.list().find((key) => !key.outside && key.state === state);
  }

  /** The latest key to have had this selector. */
  named(selector: string): DomainKey | undefined {
    return this.list().findLast((key) => key.selector === selector);
  }

  activate({ id }: DomainKey, now: number): void {
    this.#db.run("UPDATE keys SET state = 'active', changed_at = ? WHERE id = ?", now, id);
  }

  /** Erases the private half. The record stays, or comes back, to be published. */
  stopUsing({ id }: DomainKey, state: "retiring" | "revoked", now: number): void {
    this.#db.run("UPDATE keys SET state = ?, sealed = NULL, listed = 1, changed_at = ? WHERE id = ?", state, now, id);
  }

  withdraw({ id, state }: DomainKey, now: number): void {
    const query = "UPDATE keys SET state = ?, sealed = NULL, listed = 0, shown_at = NULL, changed_at = ? WHERE id = ?";
    this.#db.run(query, state === "revoked" ? state : "retired", now, id);
    const oldest = "SELECT id FROM keys WHERE NOT listed ORDER BY id DESC LIMIT -1 OFFSET ?";
    this.#db.run(`DELETE FROM keys WHERE id IN (${oldest})`, HISTORY);
  }

  setShown({ id }: DomainKey, shownAt: number | null): void {
    this.#db.run("UPDATE keys SET shown_at = ? WHERE id = ?", shownAt, id);
  }

  replaceSealed(before: string, after: string): void {
    this.#db.run("UPDATE keys SET sealed = ? WHERE sealed = ?", after, before);
  }
}
