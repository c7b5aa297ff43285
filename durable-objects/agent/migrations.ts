import type { Migration } from "../storage/database.ts";
import { ACP_TABLES } from "./acp/schema.ts";

// Rows written are most of the cost of a message, and an index entry counts as one. So the keys themselves
// give the order of expiry, and bodies come last in a row, where a scan does not read them.
export const MIGRATIONS: Migration[] = [
  `CREATE TABLE account (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE tokens (hash TEXT PRIMARY KEY, created_at INTEGER NOT NULL) WITHOUT ROWID;
   CREATE TABLE counts (id INTEGER PRIMARY KEY, json TEXT NOT NULL);

   CREATE TABLE mailbox (
     id INTEGER PRIMARY KEY, received_at INTEGER NOT NULL, size INTEGER NOT NULL, bytes_through INTEGER NOT NULL,
     sender TEXT NOT NULL, nonce TEXT NOT NULL, ats TEXT NOT NULL, dnssec INTEGER NOT NULL, body BLOB NOT NULL
   );
   CREATE TABLE mailbox_marks (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE nonces (
     day INTEGER NOT NULL, nonce TEXT NOT NULL, sender TEXT NOT NULL,
     type TEXT NOT NULL, digest TEXT NOT NULL, mailbox_id INTEGER NOT NULL, received_at INTEGER NOT NULL,
     PRIMARY KEY (day, nonce, sender)
   ) WITHOUT ROWID;

   CREATE TABLE sent (
     day INTEGER NOT NULL, nonce TEXT NOT NULL, digest TEXT NOT NULL, outgoing_id INTEGER NOT NULL,
     created_at INTEGER NOT NULL, type TEXT NOT NULL, recipients TEXT NOT NULL, exceptions TEXT,
     deadline INTEGER, subscription_id TEXT, response_id INTEGER,
     PRIMARY KEY (day, nonce)
   ) WITHOUT ROWID;
   CREATE TABLE outgoing (
     id INTEGER PRIMARY KEY, created_at INTEGER NOT NULL, deadline INTEGER, untouchable INTEGER NOT NULL,
     summary TEXT NOT NULL, body BLOB NOT NULL
   );
   CREATE INDEX outgoing_deadlines ON outgoing (deadline) WHERE deadline IS NOT NULL;
   CREATE TABLE outbox (
     lane TEXT NOT NULL, id INTEGER NOT NULL, size INTEGER NOT NULL, pending TEXT NOT NULL, subscription INTEGER,
     attempts INTEGER NOT NULL DEFAULT 0, answer_lost INTEGER NOT NULL DEFAULT 0,
     in_doubt INTEGER NOT NULL DEFAULT 0,
     PRIMARY KEY (lane, id)
   ) WITHOUT ROWID;
   CREATE TABLE holds (destination TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;

   CREATE TABLE subscriptions (
     id INTEGER PRIMARY KEY AUTOINCREMENT, subscriber TEXT NOT NULL, subscription_id TEXT NOT NULL,
     expires_at INTEGER NOT NULL, due_at INTEGER NOT NULL, sequence INTEGER NOT NULL, ending TEXT, terms TEXT NOT NULL,
     UNIQUE (subscriber, subscription_id)
   );
   CREATE INDEX subscriptions_due ON subscriptions (due_at);
   CREATE TABLE publications (
     id INTEGER PRIMARY KEY, event_type TEXT NOT NULL, cursor INTEGER NOT NULL, through INTEGER NOT NULL,
     size INTEGER NOT NULL, data BLOB NOT NULL
   );
   CREATE TABLE following (
     publisher TEXT NOT NULL, subscription_id TEXT NOT NULL, due_at INTEGER NOT NULL, json TEXT NOT NULL,
     PRIMARY KEY (publisher, subscription_id)
   ) WITHOUT ROWID;
   CREATE TABLE webhook (id INTEGER PRIMARY KEY, json TEXT NOT NULL);

   ${ACP_TABLES}`.trim(),

  // Who is charged for a row, where its other columns do not say. SQLite reads a null, an empty text or a 1 from the
  // head of a row, so these do not make a scan read the body before them.
  `ALTER TABLE mailbox ADD COLUMN party TEXT;
   ALTER TABLE mailbox ADD COLUMN about_outbox INTEGER;
   ALTER TABLE outbox ADD COLUMN party TEXT;
   ALTER TABLE acp_events ADD COLUMN party TEXT`,

  // Leases, single acknowledgements and dead letters. A message whose `type` is null is older, and its body says.
  `ALTER TABLE mailbox ADD COLUMN type TEXT;
   ALTER TABLE mailbox ADD COLUMN subscription TEXT;
   ALTER TABLE mailbox ADD COLUMN context TEXT;
   CREATE TABLE mailbox_states (page INTEGER PRIMARY KEY, json TEXT NOT NULL);
   CREATE TABLE dead_letters (
     id INTEGER PRIMARY KEY, received_at INTEGER NOT NULL, dead_at INTEGER NOT NULL, deliveries INTEGER NOT NULL,
     unanswered INTEGER NOT NULL, size INTEGER NOT NULL, sender TEXT NOT NULL, nonce TEXT NOT NULL, ats TEXT NOT NULL,
     dnssec INTEGER NOT NULL, party TEXT, about_outbox INTEGER, body BLOB NOT NULL
   )`,
];
