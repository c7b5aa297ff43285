/** The tables of the hosted ACP node. This text is part of the Agent's first migration, so it must never change. */
export const ACP_TABLES = `
  CREATE TABLE acp_node (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
  CREATE TABLE acp_marks (id INTEGER PRIMARY KEY, json TEXT NOT NULL);
  CREATE TABLE acp_peers (n INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, json TEXT NOT NULL, card TEXT);
  CREATE TABLE acp_seen (
    n INTEGER PRIMARY KEY, message_id TEXT NOT NULL, sender TEXT NOT NULL, json TEXT NOT NULL,
    UNIQUE (message_id, sender)
  );
  CREATE TABLE acp_events (
    seq INTEGER PRIMARY KEY, bytes_through INTEGER NOT NULL, type TEXT NOT NULL, task TEXT, answers TEXT,
    json TEXT NOT NULL
  );
  CREATE TABLE acp_tasks (
    n INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, open_for TEXT, cancel_at INTEGER, bytes INTEGER NOT NULL,
    json TEXT NOT NULL
  );
  CREATE INDEX acp_open_tasks ON acp_tasks (open_for);
  CREATE INDEX acp_cancellations ON acp_tasks (cancel_at) WHERE cancel_at IS NOT NULL;
  CREATE TABLE acp_task_content (
    task TEXT NOT NULL, position INTEGER NOT NULL, json TEXT NOT NULL, PRIMARY KEY (task, position)
  );`;

export const ACP_TABLE_NAMES = [...ACP_TABLES.matchAll(/CREATE TABLE (\w+)/g)].map(([, name]) => name);
