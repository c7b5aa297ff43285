/** The `acp_tasks` table, and `acp_task_content`, which holds each task's input (position 0) and artifacts. */
import { invalid } from "../../../../src/acp/errors.ts";
import type { Content } from "../../../../src/acp/parts.ts";
import { isTerminal, type TaskState } from "../../../../src/acp/task.ts";
import { domainOf } from "../../../../src/atp/mail.ts";
import { utf8Length } from "../../../../src/bytes.ts";
import { registeredDomain } from "../../../../src/provider/domain-input.ts";
import { PartyLoads } from "../../../../src/provider/parties.ts";
import { FRACTION, shareOf } from "../../../../src/provider/shares.ts";
import type { Database, Memo } from "../../../storage/database.ts";
import type { Account } from "../../account/account.ts";
import { partyOfPeer } from "../charges.ts";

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

/** A task's row, and what it is charged by. */
interface Sized {
  id: string;
  bytes: number;
  requester: number;
  peer: string | null;
  ended: number;
}

const SIZED = `SELECT id, bytes + octet_length(json) AS bytes, json ->> 'requester' AS requester,
                      json ->> '$.party.key' AS peer, open_for IS NULL AS ended FROM acp_tasks`;

/** Addresses and subdomains cost nothing, so a whole domain has one share of the room for tasks. */
function openShareOf(peerKey: string): string {
  return peerKey.includes("@") ? registeredDomain(domainOf(peerKey)) : peerKey;
}

interface Sums {
  all: PartyLoads;
  ended: PartyLoads;
}

export class Tasks {
  readonly #db: Database;
  readonly #account: Account;
  readonly #sums: Memo<Sums>;

  constructor({ db, account }: { db: Database; account: Account }) {
    this.#db = db;
    this.#account = account;
    this.#sums = db.memo(() => {
      const sums = { all: new PartyLoads(), ended: new PartyLoads() };
      for (const row of db.each<Sized>(SIZED)) this.#count(sums, row, 1);
      return sums;
    });
  }

  #count({ all, ended }: Sums, row: Sized, sign: 1 | -1): void {
    const [party, load] = [this.#askerOf(row), { messages: sign, bytes: sign * row.bytes }];
    all.add(party, load);
    if (row.ended) ended.add(party, load);
  }

  /** A task is charged to whoever asked for the work. */
  #askerOf({ requester, peer }: Sized): string {
    return requester || peer === null ? this.#account.party : partyOfPeer(this.#account, peer);
  }

  /** Keeps the sums in step with a write to one task. */
  #change(id: string, write: () => void): void {
    const sums = this.#sums();
    const count = (sign: 1 | -1): void => {
      const row = this.#db.first<Sized>(`${SIZED} WHERE id = ?`, id);
      if (row) this.#count(sums, row, sign);
    };
    count(-1);
    write();
    count(1);
  }

  get byParty(): PartyLoads {
    return this.#sums().all;
  }

  get endedByParty(): PartyLoads {
    return this.#sums().ended;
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
    const openFor = isTerminal(task.status) ? null : openShareOf(task.party?.key ?? "");
    const upsert = `INSERT INTO acp_tasks VALUES (NULL, ?1, ?2, ?3, 0, ?4)
                    ON CONFLICT (id) DO UPDATE SET open_for = ?2, cancel_at = ?3, json = ?4`;
    this.#change(task.id, () => this.#db.run(upsert, task.id, openFor, task.cancelAt ?? null, JSON.stringify(task)));
  }

  #remove(id: string): void {
    this.#db.run("DELETE FROM acp_task_content WHERE task = ?", id);
    this.#change(id, () => this.#db.run("DELETE FROM acp_tasks WHERE id = ?", id));
  }

  /** Deletes the older half of the ended tasks that a party asked for, and says whether there were any. */
  discardEnded(party: string): boolean {
    const ended = this.#db
      .all<Sized>(`${SIZED} WHERE open_for IS NULL ORDER BY n`)
      .filter((row) => this.#askerOf(row) === party);
    for (const { id } of ended.slice(0, Math.ceil(ended.length / 2))) this.#remove(id);
    return ended.length > 0;
  }

  /** Deletes the oldest ended tasks while the node is at a limit, and says whether it is then below them all. */
  #makeRoom(tasks: number): boolean {
    const loads = this.byParty;
    while (loads.total.messages + tasks > MAX_TASKS || loads.total.bytes >= MAX_TASK_STORAGE) {
      const oldest = this.#db.first<{ id: string }>(
        "SELECT id FROM acp_tasks WHERE open_for IS NULL ORDER BY n LIMIT 1",
      );
      if (!oldest) return false;
      this.#remove(oldest.id);
    }
    return true;
  }

  /** Whether peers have left the agent its reserve, and this one some for the next. */
  #isWithinShare(open: { tasks: number; bytes: number }): boolean {
    const { total } = this.byParty;
    if (total.messages < MAX_TASKS / 2 && total.bytes < MAX_TASK_STORAGE / 2) return true;
    const query = "SELECT count(*) AS tasks, total(bytes) AS bytes FROM acp_tasks WHERE open_for IS NOT NULL";
    const all = this.#db.first<typeof open>(query) ?? open;
    const share = (limit: number, unit: keyof typeof open): number =>
      shareOf(limit, { total: all[unit], outside: all[unit], held: open[unit] }, false, FRACTION.outsiderOfAgent);
    return open.tasks < share(MAX_TASKS, "tasks") && open.bytes < share(MAX_TASK_STORAGE, "bytes");
  }

  #openFor(peerKey: string): { tasks: number; bytes: number } {
    const query = "SELECT count(*) AS tasks, total(bytes) AS bytes FROM acp_tasks WHERE open_for = ?";
    return this.#db.first<{ tasks: number; bytes: number }>(query, openShareOf(peerKey)) ?? { tasks: 0, bytes: 0 };
  }

  /** @param askedBy A peer, none of which may take all the room. */
  hasRoom(askedBy?: string): boolean {
    const open = askedBy === undefined ? undefined : this.#openFor(askedBy);
    if (open && (open.tasks >= MAX_OPEN_TASKS_PER_PEER || open.bytes >= MAX_BYTES_PER_PEER)) return false;
    return (!open || this.#isWithinShare(open)) && this.#makeRoom(1);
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
    this.#change(id, () => this.#db.run("UPDATE acp_tasks SET bytes = ? WHERE id = ?", bytes, id));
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
