import type { Migration } from "../storage/database.ts";

export const MIGRATIONS: Migration[] = [
  `CREATE TABLE claim (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE tokens (hash TEXT PRIMARY KEY, created_at INTEGER NOT NULL) WITHOUT ROWID;
   CREATE TABLE keys (
     id INTEGER PRIMARY KEY, selector TEXT NOT NULL, kind TEXT NOT NULL, public_key TEXT NOT NULL, sealed TEXT,
     outside INTEGER NOT NULL, reused INTEGER NOT NULL, state TEXT NOT NULL, listed INTEGER NOT NULL,
     shown_at INTEGER, created_at INTEGER NOT NULL, changed_at INTEGER NOT NULL
   );
   CREATE TABLE watch (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE publishing (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE agents (
     name TEXT PRIMARY KEY, status TEXT NOT NULL, created_at TEXT NOT NULL,
     leased_bytes INTEGER NOT NULL DEFAULT 0, queued INTEGER NOT NULL DEFAULT 0
   ) WITHOUT ROWID;
   CREATE TABLE usage (start INTEGER PRIMARY KEY, totals TEXT NOT NULL);
   CREATE TABLE refused (id INTEGER PRIMARY KEY, json TEXT NOT NULL)`,
  // Takes the place of `agents.leased_bytes`. Each agent says whose the bytes are when it next reserves.
  `CREATE TABLE reservations (holder TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
   INSERT INTO reservations
     SELECT name, json_array(json_array('*@', leased_bytes, 0)) FROM agents WHERE leased_bytes > 0`,
];
