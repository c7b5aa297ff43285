/** Deletes mail from the mailbox: acknowledged mail soon, and unread mail when its retention period ends. */
import { earliest, HOUR } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";
import type { Mailbox } from "./mailbox.ts";
import type { MessageStates } from "./states.ts";

/** Acknowledged mail stays for a reader whose cursor lags, within these bounds. It counts against no quota. */
const ACKNOWLEDGED_LIFETIME = 72 * HOUR;
const ACKNOWLEDGED_BYTES = 16 * 1024 * 1024;
/** Deleting waits for this much more, so that it is not part of every acknowledgement. */
const SWEEP_STEP = 1024 * 1024;
const ROWS_PER_SWEEP = 2000;
/** Each is logged, and the platform keeps 256 KB of what one alarm logs. */
export const UNREAD_PER_SWEEP = 100;

export interface Expired {
  id: number;
  sender: string;
  nonce: string;
}

interface Row extends Expired {
  received_at: number;
  bytes_through: number;
}

const ROW = "SELECT id, received_at, bytes_through, sender, nonce FROM mailbox";

/** Rounded up to the hour, so that steady mail does not cost an alarm for each message. */
export function expiryOf(receivedAt: number, lifetime: number): number {
  return Math.ceil((receivedAt + lifetime) / HOUR) * HOUR;
}

interface Parts {
  db: Database;
  states: MessageStates;
  mailbox: Mailbox;
}

export class Retention {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #rowAt(id: number): Row | undefined {
    return this.#parts.db.first<Row>(`${ROW} WHERE id <= ? ORDER BY id DESC LIMIT 1`, id);
  }

  /** @param keptBytes How far an acknowledged message may lie before the latest such. */
  #schedule(retention: number, keptBytes: number): (row: Row) => number {
    const { states } = this.#parts;
    const latest = Math.max(this.#rowAt(states.highest)?.bytes_through ?? 0, states.marks.acknowledged.bytes);
    return ({ id, received_at, bytes_through }) => {
      if (!states.isMarked(id)) return expiryOf(received_at, retention);
      return bytes_through <= latest - keptBytes
        ? 0
        : expiryOf(received_at, Math.min(ACKNOWLEDGED_LIFETIME, retention));
    };
  }

  nextSweep(retention: number): number | undefined {
    const { db, states } = this.#parts;
    const oldest = db.first<Row>(`${ROW} ORDER BY id LIMIT 1`);
    if (!oldest) return undefined;
    const dueAt = this.#schedule(retention, ACKNOWLEDGED_BYTES + SWEEP_STEP);
    const [single] = states.isMarked(oldest.id) ? [] : states.markedSingly();
    const behindUnread = single === undefined ? undefined : this.#rowAt(single);
    return earliest([dueAt(oldest), behindUnread && dueAt(behindUnread)]);
  }

  /** Deletes some of what is due, and says which of it had never been acknowledged. */
  sweep(now: number, retention: number): Expired[] {
    const dueAt = this.#schedule(retention, ACKNOWLEDGED_BYTES);
    const isDue = (row: Row): boolean => dueAt(row) <= now;
    return this.#parts.states.change(() => {
      const expired = this.#sweepOldest(isDue);
      this.#sweepBehindUnread(isDue);
      return expired;
    });
  }

  #sweepOldest(isDue: (row: Row) => boolean): Expired[] {
    const { db, states, mailbox } = this.#parts;
    const expired: Row[] = [];
    let through = 0;
    for (const row of db.each<Row>(`${ROW} ORDER BY id LIMIT ?`, ROWS_PER_SWEEP)) {
      if (!isDue(row) || expired.length === UNREAD_PER_SWEEP) break;
      if (!states.isMarked(row.id)) expired.push(row);
      through = row.id;
    }
    mailbox.acknowledge(through, expired.length);
    if (through > states.marks.acknowledged.id) states.saveMark();
    if (through > 0) db.run("DELETE FROM mailbox WHERE id <= ?", through);
    return expired;
  }

  #sweepBehindUnread(isDue: (row: Row) => boolean): void {
    const { db, states } = this.#parts;
    const due: Row[] = [];
    for (const id of states.markedSingly()) {
      const row = this.#rowAt(id);
      if (!row || !isDue(row) || due.push(row) === ROWS_PER_SWEEP) break;
    }
    const last = due.at(-1);
    if (!last) return;
    const ids = due.map(({ id }) => id);
    states.forget(ids, { id: last.id, bytes: last.bytes_through });
    db.run("DELETE FROM mailbox WHERE id IN (SELECT value FROM json_each(?))", JSON.stringify(ids));
  }
}
