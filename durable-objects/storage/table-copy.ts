/** Reads and writes a database's tables without knowing them, so that a table added later is covered too. */
import { type Bytes, utf8Length } from "../../src/bytes.ts";
import { quote } from "../../src/errors.ts";
import { damaged } from "../../src/export/parts.ts";
import type { Database } from "./database.ts";

type Cell = string | number | Bytes | null;
export type Row = Record<string, SqlStorageValue>;

/** Columns are named, so rows still fit after a migration has added one. */
export interface Rows {
  table: string;
  columns: string[];
  rows: Cell[][];
}

/** The next table to read, and the key of the last row that was read from it. */
export interface Place {
  table: number;
  after?: SqlStorageValue[];
}

/** Holds the highest id that each AUTOINCREMENT table has ever used. */
const SEQUENCES = "sqlite_sequence";

/** In the order of their creation. */
export function tablesOf(db: Database): string[] {
  const query = `SELECT name FROM sqlite_master
                 WHERE type = 'table' AND name != 'schema_version' AND name NOT GLOB '_*' ORDER BY rowid`;
  return db.all<{ name: string }>(query).map(({ name }) => name);
}

function columnsOf(db: Database, table: string): { name: string; pk: number }[] {
  return db.all(`PRAGMA table_info("${table}")`);
}

function quoted(names: string[]): string {
  return names.map((name) => `"${name}"`).join(", ");
}

function slots(values: unknown[]): string {
  return values.map(() => "?").join(", ");
}

export function sizeOf(value: SqlStorageValue): number {
  if (typeof value === "string") return utf8Length(value);
  return value instanceof ArrayBuffer ? value.byteLength : 8;
}

/** A table's rows in the order of its key, which is its primary key or else `rowid`. */
function scan(
  db: Database,
  table: string,
  after: SqlStorageValue[] = [],
): { columns: string[]; key: string[]; rows: Iterable<Row> } {
  const described = columnsOf(db, table);
  const primary = described.filter(({ pk }) => pk > 0).sort((one, other) => one.pk - other.pk);
  const key = primary.length > 0 ? primary.map(({ name }) => name) : ["rowid"];
  const where = after.length > 0 ? `WHERE (${quoted(key)}) > (${slots(key)})` : "";
  const query = `SELECT ${primary.length > 0 ? "*" : "*, rowid"} FROM "${table}" ${where} ORDER BY ${quoted(key)}`;
  return { columns: described.map(({ name }) => name), key, rows: db.each<Row>(query, ...after) };
}

function valuesOf(row: Row, names: string[]): SqlStorageValue[] {
  return names.map((name) => row[name] ?? null);
}

function toCell(value: SqlStorageValue): Cell {
  return value instanceof ArrayBuffer ? new Uint8Array(value) : value;
}

/** Reads until it has `budget` bytes. `next` is undefined once every table has been read. */
export function readRows(
  db: Database,
  tables: string[],
  from: Place,
  budget: number,
): { read: Rows[]; bytes: number; next: Place | undefined } {
  const read: Rows[] = [];
  let bytes = 0;
  for (const [index, table] of [...tables.entries()].slice(from.table)) {
    const { columns, key, rows } = scan(db, table, index === from.table ? from.after : undefined);
    const batch: Rows = { table, columns, rows: [] };
    for (const row of rows) {
      const values = valuesOf(row, columns);
      if (batch.rows.length === 0) read.push(batch);
      batch.rows.push(values.map(toCell));
      bytes += values.reduce<number>((sum, value) => sum + sizeOf(value), 0);
      if (bytes >= budget) return { read, bytes, next: { table: index, after: valuesOf(row, key) } };
    }
  }
  return { read, bytes, next: undefined };
}

export function rowsIn({ columns, rows }: Rows): Row[] {
  const stored = (cell: Cell = null): SqlStorageValue => (cell instanceof Uint8Array ? cell.slice().buffer : cell);
  return rows.map((cells) => Object.fromEntries(columns.map((name, index) => [name, stored(cells[index])])));
}

/** `table` must be one of ours. The columns' names come from outside, and are checked before they enter a query. */
export function writeRows(db: Database, table: string, columns: string[], rows: Row[]): void {
  const known = columnsOf(db, table).map(({ name }) => name);
  const unknown = columns.find((name) => !known.includes(name));
  if (unknown !== undefined) throw damaged(`The table ${table} has no column ${quote(unknown)} in this release.`);
  for (const row of rows) {
    if (table === SEQUENCES) db.run(`DELETE FROM ${SEQUENCES} WHERE name = ?`, row.name ?? null);
    const insert = `INSERT INTO "${table}" (${quoted(columns)}) VALUES (${slots(columns)})`;
    db.run(insert, ...columns.map((name) => row[name] ?? null));
  }
}
