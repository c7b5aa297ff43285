import type { Database, Memo } from "./database.ts";

/** A table of one row that holds one JSON value. A field added later must be optional. */
export class Document<Value extends object> {
  readonly #db: Database;
  readonly #table: string;
  readonly #value: Memo<Value | undefined>;

  /** @param table Made by a migration as `(id INTEGER PRIMARY KEY, json TEXT NOT NULL)`. */
  constructor(db: Database, table: string) {
    this.#db = db;
    this.#table = table;
    this.#value = db.memo(() => {
      const row = db.exists ? db.first<{ json: string }>(`SELECT json FROM ${table}`) : undefined;
      return row && (JSON.parse(row.json) as Value);
    });
  }

  get(): Value | undefined {
    return this.#value();
  }

  clear(): void {
    this.#db.run(`DELETE FROM ${this.#table}`);
    this.#value.forget();
  }

  set(value: Value): void {
    const upsert = `INSERT INTO ${this.#table} VALUES (1, ?) ON CONFLICT (id) DO UPDATE SET json = excluded.json`;
    this.#db.run(upsert, JSON.stringify(value));
    this.#value.forget();
  }
}
