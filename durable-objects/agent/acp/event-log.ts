/** The `acp_events` table: what /stream shows (ACP §8). An event commits with the change that it reports. */
import { invalid } from "../../../src/acp/errors.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { utf8Length } from "../../../src/bytes.ts";
import { toIso } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { type Peer, peerId } from "./peers/peers.ts";

const KEPT_EVENTS = 10_000;
const KEPT_BYTES = 32 * 1024 * 1024;
const PAGE_EVENTS = 500;
const PAGE_BYTES = 1024 * 1024;

export type EventType = "status" | "artifact" | "message" | "peer" | "delivery";

interface StoredEvent {
  seq: number;
  type: EventType;
  json: string;
}

export interface EventFilter {
  task?: string;
  /** Only replies to a message of ours, by its id. */
  answers?: string;
}

export interface EventPage {
  events: StoredEvent[];
  /** The cursor that was read from, and the one for the next read. */
  after: number;
  lastSeq: number;
  /** How many events after the cursor are no longer kept. */
  missed: number;
}

export class EventLog {
  readonly #db: Database;
  readonly #head: Memo<{ seq: number; bytes: number }>;

  constructor(db: Database) {
    this.#db = db;
    const last = "SELECT seq, bytes_through AS bytes FROM acp_events ORDER BY seq DESC LIMIT 1";
    this.#head = db.memo(() => db.first<{ seq: number; bytes: number }>(last) ?? { seq: 0, bytes: 0 });
  }

  get lastSeq(): number {
    return this.#head().seq;
  }

  add(type: EventType, fields: JsonObject, answers: string | null = null): void {
    const head = this.#head();
    const seq = head.seq + 1;
    const json = JSON.stringify({ ...fields, type, ts: toIso(Date.now()), seq });
    const bytes = head.bytes + utf8Length(json);
    const task = typeof fields.task_id === "string" ? fields.task_id : null;
    this.#db.run("INSERT INTO acp_events VALUES (?, ?, ?, ?, ?, ?)", seq, bytes, type, task, answers, json);
    Object.assign(head, { seq, bytes });
    if (seq <= KEPT_EVENTS && bytes <= KEPT_BYTES) return;
    // The newest always stays, so the sequence can never start again.
    const firstKept = "SELECT seq FROM acp_events WHERE seq > ? AND bytes_through > ? ORDER BY seq LIMIT 1";
    this.#db.run(`DELETE FROM acp_events WHERE seq < (${firstKept})`, seq - KEPT_EVENTS, bytes - KEPT_BYTES);
  }

  addPeerEvent(peer: Peer, event: string, more: JsonObject = {}): void {
    this.add("peer", { event, peer_id: peerId(peer), name: peer.name, ...more });
  }

  read(after: number, { task, answers }: EventFilter): EventPage {
    if (after > this.lastSeq) throw invalid(`The cursor is ${after}, but the last event's seq is ${this.lastSeq}.`);
    const oldest = this.#db.first<{ seq: number }>("SELECT seq FROM acp_events ORDER BY seq LIMIT 1")?.seq ?? 1;
    const page: EventPage = { events: [], after, lastSeq: this.lastSeq, missed: Math.max(0, oldest - 1 - after) };
    const query = `SELECT seq, type, json FROM acp_events
                   WHERE seq > ?1 AND (?2 IS NULL OR task = ?2) AND (?3 IS NULL OR answers = ?3) ORDER BY seq`;
    let length = 0;
    for (const event of this.#db.each<StoredEvent>(query, after, task ?? null, answers ?? null)) {
      length += event.json.length;
      if (page.events.push(event) >= PAGE_EVENTS || length >= PAGE_BYTES) return { ...page, lastSeq: event.seq };
    }
    return page;
  }
}
