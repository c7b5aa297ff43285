/** The `acp_events` table: what /stream shows (ACP §8). An event commits with the change that it reports. */
import { invalid } from "../../../src/acp/errors.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { utf8Length } from "../../../src/bytes.ts";
import type { Load } from "../../../src/provider/load.ts";
import { times } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { PartyLoads } from "../../../src/provider/parties.ts";
import { toIso } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";
import type { Account } from "../account/account.ts";
import { type Peer, peerId } from "./peers/peers.ts";

const KEPT_EVENTS = 10_000;
const KEPT_BYTES = 32 * 1024 * 1024;
const PAGE_EVENTS = 500;
const PAGE_BYTES = 1024 * 1024;
/** An empty row keeps the place of a newest event that was discarded, so that the sequence cannot start again. */
const IS_EVENT = "type != ''";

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
  readonly #account: Account;
  readonly #byParty: Memo<PartyLoads>;
  #cause: Party | undefined;

  constructor({ db, account }: { db: Database; account: Account }) {
    this.#db = db;
    this.#account = account;
    this.#byParty = db.memo(() => this.#count(new PartyLoads(), 1, "1"));
    const last = "SELECT seq, bytes_through AS bytes FROM acp_events ORDER BY seq DESC LIMIT 1";
    this.#head = db.memo(() => db.first<{ seq: number; bytes: number }>(last) ?? { seq: 0, bytes: 0 });
  }

  #count(loads: PartyLoads, sign: 1 | -1, condition: string, ...values: SqlStorageValue[]): PartyLoads {
    const query = `SELECT party, count(*) AS messages, sum(octet_length(json)) AS bytes FROM acp_events
                   WHERE ${IS_EVENT} AND ${condition} GROUP BY party`;
    for (const row of this.#db.each<Load & { party: Party | null }>(query, ...values))
      loads.add(row.party ?? this.#account.party, times(row, sign));
    return loads;
  }

  #delete(condition: string, ...values: SqlStorageValue[]): void {
    this.#count(this.#byParty(), -1, condition, ...values);
    this.#db.run(`DELETE FROM acp_events WHERE ${condition}`, ...values);
  }

  get byParty(): PartyLoads {
    return this.#byParty();
  }

  /** The events that `work` adds are charged to this party, and not to the agent. */
  causedBy(party: Party, work: () => void): void {
    this.#cause = party;
    try {
      work();
    } finally {
      this.#cause = undefined;
    }
  }

  /** Drops the older half of a party's bytes, and says whether it had any. Readers are told what they missed. */
  discard(party: Party): boolean {
    const held = this.#byParty().of(party).bytes;
    if (held === 0) return false;
    const { seq, bytes } = this.#head();
    const older = `SELECT seq FROM (
                     SELECT seq, sum(octet_length(json)) OVER (ORDER BY seq) - octet_length(json) AS earlier
                     FROM acp_events WHERE coalesce(party, ?) = ? AND ${IS_EVENT}
                   ) WHERE earlier < ?`;
    this.#delete(`seq IN (${older})`, this.#account.party, party, held / 2);
    this.#db.run("INSERT OR IGNORE INTO acp_events VALUES (?, ?, '', NULL, NULL, '', NULL)", seq, bytes);
    return true;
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
    this.#byParty().add(this.#cause ?? this.#account.party, { messages: 1, bytes: bytes - head.bytes });
    const row = [seq, bytes, type, task, answers, json, this.#cause ?? null];
    this.#db.run("INSERT INTO acp_events VALUES (?, ?, ?, ?, ?, ?, ?)", ...row);
    Object.assign(head, { seq, bytes });
    if (seq <= KEPT_EVENTS && bytes <= KEPT_BYTES) return;
    // The newest always stays, so the sequence can never start again.
    const firstKept = "SELECT seq FROM acp_events WHERE seq > ? AND bytes_through > ? ORDER BY seq LIMIT 1";
    this.#delete(`seq < (${firstKept})`, seq - KEPT_EVENTS, bytes - KEPT_BYTES);
  }

  addPeerEvent(peer: Peer, event: string, more: JsonObject = {}): void {
    this.add("peer", { event, peer_id: peerId(peer), name: peer.name, ...more });
  }

  read(after: number, { task, answers }: EventFilter): EventPage {
    if (after > this.lastSeq) throw invalid(`The cursor is ${after}, but the last event's seq is ${this.lastSeq}.`);
    const events: StoredEvent[] = [];
    let { lastSeq } = this;
    const query = `SELECT seq, type, json FROM acp_events
                   WHERE seq > ?1 AND ${IS_EVENT} AND (?2 IS NULL OR task = ?2) AND (?3 IS NULL OR answers = ?3)
                   ORDER BY seq`;
    let length = 0;
    for (const event of this.#db.each<StoredEvent>(query, after, task ?? null, answers ?? null)) {
      length += event.json.length;
      if (events.push(event) < PAGE_EVENTS && length < PAGE_BYTES) continue;
      lastSeq = event.seq;
      break;
    }
    const kept = this.#db.first<{ n: number }>(
      `SELECT count(*) AS n FROM acp_events WHERE seq > ? AND seq <= ? AND ${IS_EVENT}`,
      after,
      lastSeq,
    );
    return { events, after, lastSeq, missed: lastSeq - after - (kept?.n ?? 0) };
  }
}
