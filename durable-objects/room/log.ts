/** The `log` table: a room's messages, with consecutive `seq` and strictly increasing `ts`. */
import { invalid } from "../../src/acp/errors.ts";
import type { Frame } from "../../src/acp/frame.ts";
import { utf8Length } from "../../src/bytes.ts";
import type { Database, Memo } from "../storage/database.ts";
import { Document } from "../storage/document.ts";

const KEPT_MESSAGES = 10_000;
const KEPT_BYTES = 64 * 1024 * 1024;
/** Trimming waits for this many, so that it is not part of every send. */
const TRIM_STEP = 250;
/** A page stops once it has this much. Existing clients give up on a poll after ten seconds. */
const PAGE_BYTES = 1024 * 1024;

export interface Entry {
  seq: number;
  ts: number;
  id: string;
  sender: string | null;
  /** The socket or hosted agent that it came from, which needs no echo. */
  origin: string | null;
  text: string;
}

export type Cursor = { afterSeq: number } | { afterId: string } | { since: number };

export interface LogPage {
  entries: Entry[];
  /** The cursor for the next read. */
  lastSeq: number;
  headSeq: number;
  /** Whether messages after the cursor are gone. */
  trimmed: boolean;
  /** How many, when the cursor says. */
  missed?: number;
}

interface Position {
  seq: number;
  ts: number;
  bytes: number;
}

interface Ids {
  seq: number;
  id: string;
  message_id: string | null;
}

const POSITION = "SELECT seq, ts, bytes_through AS bytes FROM log";
const IDS = "SELECT seq, id, message_id FROM log";

export class Log {
  readonly #db: Database;
  /** The last message that was trimmed. */
  readonly #trimmed: Document<Position & { id: string }>;
  readonly #head: Memo<Position>;
  readonly #byId: Memo<Map<string, Ids>>;

  constructor(db: Database) {
    this.#db = db;
    this.#trimmed = new Document(db, "trimmed");
    this.#head = db.memo(() => db.first<Position>(`${POSITION} ORDER BY seq DESC LIMIT 1`) ?? { ...this.#tail });
    this.#byId = db.memo(() => {
      const byId = new Map<string, Ids>();
      for (const row of db.each<Ids>(IDS)) byId.set(row.id, row).set(row.message_id ?? row.id, row);
      return byId;
    });
  }

  get #tail(): Position {
    return this.#trimmed.get() ?? { seq: 0, ts: 0, bytes: 0 };
  }

  get head(): Readonly<Position> {
    return this.#head();
  }

  get size(): { messages: number; bytes: number } {
    return { messages: this.head.seq - this.#tail.seq, bytes: this.head.bytes - this.#tail.bytes };
  }

  /** The earlier message with either of the frame's ids. */
  repeatOf({ id, messageId }: Frame): Ids | undefined {
    return this.#byId().get(id ?? "") ?? this.#byId().get(messageId ?? "");
  }

  append(frame: Frame, origin: string | null, now: number): Ids {
    const byId = this.#byId();
    const head = this.#head();
    // A client that polls by time loses one of two messages with equal times.
    const next = { seq: head.seq + 1, ts: Math.max(now, head.ts + 1), bytes: head.bytes + utf8Length(frame.text) };
    const id = frame.id ?? frame.messageId ?? crypto.randomUUID();
    const ids = { seq: next.seq, id, message_id: frame.messageId ?? null };
    const row = [next.seq, next.ts, next.bytes, id, ids.message_id, frame.from ?? null, origin, frame.text];
    this.#db.run("INSERT INTO log VALUES (?, ?, ?, ?, ?, ?, ?, ?)", ...row);
    Object.assign(head, next);
    byId.set(id, ids).set(frame.messageId ?? id, ids);
    const { messages, bytes } = this.size;
    if (messages >= KEPT_MESSAGES + TRIM_STEP || bytes > KEPT_BYTES) this.#trim();
    return ids;
  }

  #trim(): void {
    const { seq, bytes } = this.head;
    const through = Math.max(seq - KEPT_MESSAGES, this.#lastWhere((at) => at.bytes < bytes - KEPT_BYTES) + 1);
    const gone = this.#db.all<Ids>(`${IDS} WHERE seq <= ?`, through);
    this.#db.transaction(() => {
      this.#trimmed.set({ ...this.#positionOf(through), id: gone.at(-1)?.id ?? "" });
      this.#db.run("DELETE FROM log WHERE seq <= ?", through);
    });
    for (const { id, message_id } of gone) for (const key of [id, message_id ?? id]) this.#byId().delete(key);
  }

  #positionOf(seq: number): Position {
    return this.#db.first<Position>(`${POSITION} WHERE seq = ?`, seq) ?? this.#tail;
  }

  /** The last `seq` that passes a test which, once failed, all later ones fail. The tail if none does. */
  #lastWhere(test: (position: Position) => boolean): number {
    if (test(this.head)) return this.head.seq;
    let [passes, fails] = [this.#tail.seq, this.head.seq];
    while (fails - passes > 1) {
      const middle = Math.floor((passes + fails) / 2);
      if (test(this.#positionOf(middle))) passes = middle;
      else fails = middle;
    }
    return passes;
  }

  seqAt(time: number): number {
    return this.#lastWhere(({ ts }) => ts <= time);
  }

  #locate(cursor: Cursor): Pick<LogPage, "trimmed" | "missed"> & { after: number } {
    const tail = this.#tail;
    if ("since" in cursor) return { after: this.seqAt(cursor.since), trimmed: tail.seq > 0 && cursor.since < tail.ts };
    if ("afterId" in cursor) {
      const seq = this.#trimmed.get()?.id === cursor.afterId ? tail.seq : this.#byId().get(cursor.afterId)?.seq;
      return { after: seq ?? tail.seq, trimmed: seq === undefined && tail.seq > 0 };
    }
    // A cursor from an earlier room with the same token would silently skip messages.
    if (cursor.afterSeq > this.head.seq) {
      throw invalid(`The cursor is ${cursor.afterSeq}, but the room's last seq is ${this.head.seq}.`);
    }
    const missed = Math.max(0, tail.seq - cursor.afterSeq);
    return { after: cursor.afterSeq + missed, trimmed: missed > 0, missed };
  }

  read(cursor: Cursor, limit: number): LogPage {
    const { after, ...loss } = this.#locate(cursor);
    const query = "SELECT seq, ts, id, sender, origin, text FROM log WHERE seq > ? ORDER BY seq LIMIT ?";
    const entries: Entry[] = [];
    let length = 0;
    for (const entry of after < this.head.seq ? this.#db.each<Entry>(query, after, limit) : []) {
      entries.push(entry);
      length += entry.text.length;
      if (length >= PAGE_BYTES) break;
    }
    return { entries, lastSeq: entries.at(-1)?.seq ?? after, headSeq: this.head.seq, ...loss };
  }
}
