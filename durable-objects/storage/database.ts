/** One object's SQLite database. It has no tables, and nothing is written, until `create` is called. */
import { Refusal } from "../../src/errors.ts";

/** An object holds 10 GB. The rest is kept for bounces, and for the writes that deleting takes. */
export const FULL_BYTES = 9e9;
const BYTES_BETWEEN_MEASUREMENTS = 1e6;

/** The SQL that takes an object from one version to the next. A list of them is only ever appended to. */
export type Migration = string;

/** Something derived from the tables and kept in memory. */
export interface Memo<Value> {
  (): Value;
  /** The value if it is in memory, for a writer that would otherwise have nothing to keep up to date. */
  loaded(): Value | undefined;
  forget(): void;
}

export class Database {
  readonly #storage: DurableObjectStorage;
  readonly #migrations: readonly Migration[];
  readonly #memos: (() => void)[] = [];
  #exists: boolean;
  #closed = false;
  /** While it is set, every write is refused with a temporary error. */
  readOnly = false;
  #bytesUntilMeasured = 0;

  constructor(storage: DurableObjectStorage, migrations: readonly Migration[]) {
    this.#storage = storage;
    this.#migrations = migrations;
    this.#exists = this.first("SELECT 1 FROM sqlite_master WHERE name = 'schema_version'") !== undefined;
    if (this.#exists) this.transaction(() => this.#migrate());
  }

  get exists(): boolean {
    return this.#exists;
  }

  #migrate(): void {
    // A version beyond ours was written by a later release, whose migrations only add.
    const version = this.first<{ version: number }>("SELECT version FROM schema_version")?.version ?? 0;
    if (version >= this.#migrations.length) return;
    for (const migration of this.#migrations.slice(version)) this.run(migration);
    this.run("UPDATE schema_version SET version = ?", this.#migrations.length);
  }

  /** Makes the tables if they are absent, and runs `fill` in the same transaction. */
  create(fill: () => void): void {
    this.transaction(() => {
      if (!this.#exists) {
        this.run("CREATE TABLE schema_version (version INTEGER NOT NULL); INSERT INTO schema_version VALUES (0)");
        this.#migrate();
      }
      fill();
    });
    this.#exists = true;
    this.#forget();
  }

  async destroy(): Promise<void> {
    await this.#storage.deleteAll();
    this.#exists = false;
    this.#forget();
  }

  /** The last guard before the platform's own limit. It counts what no share does, such as indexes and free pages. */
  requireRoom(bytes: number): void {
    this.#bytesUntilMeasured -= bytes;
    if (this.#bytesUntilMeasured > 0) return;
    if (this.#storage.sql.databaseSize + bytes > FULL_BYTES) {
      throw new Refusal("STORAGE_FULL", "This agent's storage is full. Try again later.", { retry_after: 600 });
    }
    this.#bytesUntilMeasured = BYTES_BETWEEN_MEASUREMENTS;
  }

  /** From now on every query fails. */
  close(): void {
    this.#closed = true;
  }

  #exec(query: string, values: SqlStorageValue[]): SqlStorageCursor<Record<string, SqlStorageValue>> {
    if (this.#closed) throw new Error("The object was deleted while it worked.");
    return this.#storage.sql.exec(query, ...values);
  }

  #checkWritable(): void {
    if (!this.readOnly) return;
    throw new Refusal("UNAVAILABLE", "This agent is being exported or imported. Try again.", { retry_after: 5 });
  }

  run(query: string, ...values: SqlStorageValue[]): void {
    this.#checkWritable();
    this.#exec(query, values);
  }

  /** Runs a statement, and says whether it wrote anything. */
  writes(query: string, ...values: SqlStorageValue[]): boolean {
    this.#checkWritable();
    return this.#exec(query, values).rowsWritten > 0;
  }

  /** Reads lazily: rows after a `break` are never read. */
  each<Row>(query: string, ...values: SqlStorageValue[]): Iterable<Row> {
    return this.#exec(query, values) as Iterable<Row>;
  }

  all<Row>(query: string, ...values: SqlStorageValue[]): Row[] {
    return this.#exec(query, values).toArray() as Row[];
  }

  first<Row>(query: string, ...values: SqlStorageValue[]): Row | undefined {
    return this.all<Row>(query, ...values)[0];
  }

  /** All of `work` commits or none of it does. A rollback forgets every memo, so memory cannot run ahead of disk. */
  transaction<Result>(work: () => Result): Result {
    this.#checkWritable();
    try {
      return this.#storage.transactionSync(work);
    } catch (error) {
      this.#forget();
      throw error;
    }
  }

  memo<Value>(load: () => Value): Memo<Value> {
    let held: { value: Value } | undefined;
    const forget = (): void => {
      held = undefined;
    };
    this.#memos.push(forget);
    const get = (): Value => {
      held ??= { value: load() };
      return held.value;
    };
    return Object.assign(get, { loaded: () => held?.value, forget });
  }

  #forget(): void {
    for (const forget of this.#memos) forget();
  }
}
