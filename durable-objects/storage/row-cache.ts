/** Rows that were just written and will soon be read. A query costs far more than a look-up. */
import { ExpiringCache } from "../../src/expiring-cache.ts";
import type { Database, Memo } from "./database.ts";

/** For all the objects in an isolate together. */
const CAPACITY = 4 * 1024 * 1024;
const LARGEST = 16 * 1024;
const OVERHEAD = 512;

const rows = new ExpiringCache<string, unknown>(CAPACITY);
let generations = 0;

/** Its owner must tell it of every change to a row. A rollback empties it. */
export class RowCache<Key extends string | number, Row> {
  readonly #prefix: Memo<string>;

  constructor(db: Database) {
    this.#prefix = db.memo(() => `${++generations} `);
  }

  get(key: Key): Row | undefined {
    return rows.get(this.#prefix() + key, 0) as Row | undefined;
  }

  set(key: Key, row: Row, bytes = 0): void {
    if (bytes <= LARGEST) rows.set(this.#prefix() + key, row, undefined, bytes + OVERHEAD);
  }

  delete(key: Key): void {
    rows.delete(this.#prefix() + key);
  }

  clear(): void {
    this.#prefix.forget();
  }
}
