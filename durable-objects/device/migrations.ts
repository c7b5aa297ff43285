import type { Migration } from "../storage/database.ts";

export const MIGRATIONS: readonly Migration[] = [
  `CREATE TABLE record (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE activity (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE names (name TEXT PRIMARY KEY) WITHOUT ROWID;
   CREATE TABLE contexts (
     name TEXT PRIMARY KEY, generation INTEGER NOT NULL, sealed TEXT NOT NULL,
     unused_from INTEGER NOT NULL, highest INTEGER NOT NULL, seen INTEGER NOT NULL, seen_at INTEGER
   ) WITHOUT ROWID;
   CREATE TABLE received (
     id INTEGER PRIMARY KEY, sequence INTEGER NOT NULL, correlation INTEGER NOT NULL, digest TEXT NOT NULL,
     nonce TEXT NOT NULL, at INTEGER NOT NULL, deadline INTEGER, errand TEXT, answer BLOB
   );
   CREATE TABLE deliveries (
     id INTEGER PRIMARY KEY, sequence INTEGER NOT NULL, correlation INTEGER NOT NULL, settled INTEGER NOT NULL
   );
   CREATE TABLE observations (
     correlation INTEGER PRIMARY KEY, topic TEXT NOT NULL, condition TEXT NOT NULL, confirmed_at INTEGER NOT NULL
   );
   CREATE TABLE following (
     correlation INTEGER PRIMARY KEY, sequence INTEGER NOT NULL, publisher TEXT NOT NULL,
     subscription TEXT NOT NULL, nonce TEXT NOT NULL, expires_at INTEGER NOT NULL
   )`,
  `CREATE TABLE last_failure (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE misses (
     id INTEGER PRIMARY KEY, at INTEGER NOT NULL, outcome TEXT NOT NULL, error TEXT NOT NULL, detail TEXT NOT NULL
   );
   CREATE TABLE renewals (correlation INTEGER PRIMARY KEY, due_at INTEGER NOT NULL, doubted_at INTEGER NOT NULL);
   ALTER TABLE contexts ADD COLUMN tags TEXT NOT NULL DEFAULT '[]'`,
];
