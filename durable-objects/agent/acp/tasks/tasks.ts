/** The `acp_tasks` table, and `acp_task_content`, which holds each task's input (position 0) and artifacts. */
import { invalid } from "../../../../src/acp/errors.ts";
import type { Content } from "../../../../src/acp/parts.ts";
import { isTerminal, type TaskState } from "../../../../src/acp/task.ts";
import { domainOf } from "../../../../src/atp/mail.ts";
import { utf8Length } from "../../../../src/bytes.ts";
import { registeredDomain } from "../../../../src/provider/domain-input.ts";
import type { Database, Memo } from "../../../storage/database.ts";

export const MAX_TASKS = 10_000;
const MAX_OPEN_TASKS_PER_PEER = 1000;
const MAX_TASK_STORAGE = 256 * 1024 * 1024;
const MAX_BYTES_PER_PEER = MAX_TASK_STORAGE / 4;
/** Beyond either of these, a task's oldest artifacts make way. */
const MAX_ARTIFACTS = 1000;
const MAX_BYTES_PER_TASK = 4 * 1024 * 1024;

/** The other party: a peer, and in a room the one member that has taken the task up. */
export interface Party {
  key: string;
  peerId: string;
  member?: string | undefined;
}

export interface Task {
  id: string;
  status: TaskState;
  createdAt: number;
  updatedAt: number;
  /** Whether we asked for the work, rather than do it. */
  requester: boolean;
  party?: Party | undefined;
  /** The last event before its first. */
  afterSeq: number;
  /** When `cancelling` becomes `canceled`, unless the other party answers first. */
  cancelAt?: number | undefined;
  labels: { title?: string; description?: string; context_id?: string; message_id?: string; error?: string };
}

export interface TaskQuery {
  status?: TaskState[] | undefined;
  peer_id?: string | undefined;
  context_id?: string | undefined;
  created_after?: number | undefined;
  updated_after?: number | undefined;
  oldestFirst: boolean;
  /** The id of the last task on the page before. */
  after?: string | undefined;
  limit: number;
}

const FILTER = `(?1 IS NULL OR json ->> 'status' IN (SELECT value FROM json_each(?1)))
  AND (?2 IS NULL OR json ->> '$.party.peerId' = ?2) AND (?3 IS NULL OR json ->> '$.labels.context_id' = ?3)
  AND json ->> 'createdAt' > ?4 AND json ->> 'updatedAt' > ?5`;

/** Addresses and subdomains cost nothing, so a whole domain has one share of the room for tasks. */
function shareOf(peerKey: string): string {
  return peerKey.includes("@") ? registeredDomain(domainOf(peerKey)) : peerKey;
}

export class Tasks {
  readonly #db: Database;
  readonly #total: Memo<{ tasks: number; bytes: number }>;

  constructor(db: Database) {
    this.#db = db;
    const sums = "SELECT count(*) AS tasks, total(bytes) AS bytes FROM acp_tasks";
    this.#total = db.memo(() => db.first<{ tasks: number; bytes: number }>(sums) ?? { tasks: 0, bytes: 0 });
  }

  #select(query: string, ...values: SqlStorageValue[]): Task[] {
    return this.#db
      .all<{ json: string }>(`SELECT json FROM acp_tasks ${query}`, ...values)
      .map(({ json }) => JSON.parse(json) as Task);
  }

  get(id: string): Task | undefined {
    return this.#select("WHERE id = ?", id)[0];
  }

  put(task: Task): void {
    const openFor = isTerminal(task.status) ? null : shareOf(task.party?.key ?? "");
    const upsert = `INSERT INTO acp_tasks VALUES (NULL, ?1, ?2, ?3, 0, ?4)
                    ON CONFLICT (id) DO UPDATE SET open_for = ?2, cancel_at = ?3, json = ?4`;
    if (!this.get(task.id)) this.#total().tasks++;
    this.#db.run(upsert, task.id, openFor, task.cancelAt ?? null, JSON.stringify(task));
  }

  /** Deletes the oldest ended tasks while the node is at a limit, and says whether it is then below them all. */
  #makeRoom(tasks: number): boolean {
    const total = this.#total();
    while (total.tasks + tasks > MAX_TASKS || total.bytes >= MAX_TASK_STORAGE) {
      const query = "SELECT id, bytes FROM acp_tasks WHERE open_for IS NULL ORDER BY n LIMIT 1";
      const oldest = this.#db.first<{ id: string; bytes: number }>(query);
      if (!oldest) return false;
      this.#db.run("DELETE FROM acp_task_content WHERE task = ?", oldest.id);
      this.#db.run("DELETE FROM acp_tasks WHERE id = ?", oldest.id);
      Object.assign(total, { tasks: total.tasks - 1, bytes: total.bytes - oldest.bytes });
    }
    return true;
  }

  #openFor(peerKey: string): { tasks: number; bytes: number } {
    const query = "SELECT count(*) AS tasks, total(bytes) AS bytes FROM acp_tasks WHERE open_for = ?";
    return this.#db.first<{ tasks: number; bytes: number }>(query, shareOf(peerKey)) ?? { tasks: 0, bytes: 0 };
  }

  /** @param askedBy A peer, none of which may take all the room. */
  hasRoom(askedBy?: string): boolean {
    const open = askedBy === undefined ? undefined : this.#openFor(askedBy);
    if (open && (open.tasks >= MAX_OPEN_TASKS_PER_PEER || open.bytes >= MAX_BYTES_PER_PEER)) return false;
    return this.#makeRoom(1);
  }

  hasBytesFor(peerKey: string): boolean {
    return this.#openFor(peerKey).bytes < MAX_BYTES_PER_PEER;
  }

  /** The first that a task is given is its input. */
  addContent(id: string, content: Content): void {
    const json = JSON.stringify(content);
    const query = "SELECT position, octet_length(json) AS bytes FROM acp_task_content WHERE task = ? ORDER BY position";
    const kept = this.#db.all<{ position: number; bytes: number }>(query, id);
    const before = kept.reduce((sum, { bytes }) => sum + bytes, 0);
    const allowed = this.#makeRoom(0) ? MAX_BYTES_PER_TASK : 0;
    let [bytes, count, dropped] = [before + utf8Length(json), kept.length, 0];
    for (const artifact of kept.slice(1)) {
      if (bytes <= allowed && count <= MAX_ARTIFACTS) break;
      [bytes, count, dropped] = [bytes - artifact.bytes, count - 1, artifact.position];
    }
    this.#db.run("DELETE FROM acp_task_content WHERE task = ? AND position BETWEEN 1 AND ?", id, dropped);
    this.#db.run("INSERT INTO acp_task_content VALUES (?, ?, ?)", id, (kept.at(-1)?.position ?? -1) + 1, json);
    this.#db.run("UPDATE acp_tasks SET bytes = ? WHERE id = ?", bytes, id);
    this.#total().bytes += bytes - before;
  }

  /** The input, and then every artifact or only the last. */
  contentOf(id: string, every: boolean): Content[] {
    const last = "SELECT max(position) FROM acp_task_content WHERE task = ?1";
    const query = `SELECT json FROM acp_task_content WHERE task = ?1 ${every ? "" : `AND position IN (0, (${last}))`} ORDER BY position`;
    return this.#db.all<{ json: string }>(query, id).map(({ json }) => JSON.parse(json) as Content);
  }

  cancelling(limit: number): Task[] {
    return this.#select("WHERE cancel_at IS NOT NULL ORDER BY cancel_at LIMIT ?", limit);
  }

  /** Gives one more than `limit` if there are more. */
  list(query: TaskQuery): { tasks: Task[]; total: number } {
    const { status, peer_id, context_id, created_after = 0, updated_after = 0, after, oldestFirst, limit } = query;
    const filter = [
      status ? JSON.stringify(status) : null,
      peer_id ?? null,
      context_id ?? null,
      created_after,
      updated_after,
    ];
    const from =
      after === undefined ? null : this.#db.first<{ n: number }>("SELECT n FROM acp_tasks WHERE id = ?", after)?.n;
    if (from === undefined) throw invalid("The cursor names no task. Start again from the first page.");
    const page = `AND (?6 IS NULL OR n ${oldestFirst ? ">" : "<"} ?6) ORDER BY n ${oldestFirst ? "ASC" : "DESC"} LIMIT ?7`;
    return {
      tasks: this.#select(`WHERE ${FILTER} ${page}`, ...filter, from, limit + 1),
      total: this.#db.first<{ n: number }>(`SELECT count(*) AS n FROM acp_tasks WHERE ${FILTER}`, ...filter)?.n ?? 0,
    };
  }
}
