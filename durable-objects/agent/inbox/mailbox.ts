/** The `mailbox` table: one log with consecutive ids, over which every reader is a cursor. */
import type { Body, Mail, Verdicts } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { Refusal } from "../../../src/errors.ts";
import type { Load } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { HOUR } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import type { Account } from "../account/account.ts";
import type { ChargedArrival } from "../quota/records.ts";
import type { Payer, PayerColumns, UnreadByParty, UnreadSums } from "./unread.ts";
import { payerColumns, payerIn, Unread } from "./unread.ts";

/** A page stops once it has this much, whatever its `limit`. */
const PAGE_BYTES = 4 * 1024 * 1024;
/** Acknowledged mail stays for a reader whose cursor lags, within these bounds. It counts against no quota. */
const ACKNOWLEDGED_LIFETIME = 72 * HOUR;
const ACKNOWLEDGED_BYTES = 16 * 1024 * 1024;
const ROWS_PER_SWEEP = 2000;
/** Each is logged, and the platform keeps 256 KB of what one alarm logs. */
const UNREAD_PER_SWEEP = 200;

export interface MailboxPage {
  messages: StoredMessage[];
  /** The cursor for the next read. */
  lastId: number;
  /** How many messages after the cursor are gone, because they expired or were acknowledged long ago. */
  missed: number;
}

/** A place in the log: an id, and the bytes of all the messages up to it. Sizes are differences of these. */
interface Position {
  id: number;
  bytes: number;
}

interface Marks {
  acknowledged: Position;
  expired: number;
}

interface Row extends PayerColumns {
  id: number;
  received_at: number;
  size: number;
  bytes_through: number;
  nonce: string;
  ats: Verdicts["ats"];
  dnssec: number;
  body: Body;
}

function verdictsOf({ ats, dnssec }: Pick<Row, "ats" | "dnssec">): Verdicts {
  return { ats, atk: "pass", dnssec: dnssec === 1 };
}

interface Parts {
  db: Database;
  account: Account;
  savedSums(): UnreadSums | undefined;
}

export class Mailbox {
  readonly #db: Database;
  readonly #stored: Document<Marks>;
  readonly #head: Memo<Position>;
  readonly #account: Account;
  readonly #unread: Unread;

  constructor({ db, account, savedSums }: Parts) {
    this.#db = db;
    this.#account = account;
    this.#stored = new Document(db, "mailbox_marks");
    this.#head = db.memo(() => {
      const last = db.first<Position>("SELECT id, bytes_through AS bytes FROM mailbox ORDER BY id DESC LIMIT 1");
      return last ?? { ...this.#marks.acknowledged };
    });
    this.#unread = new Unread({ db, account, range: () => [this.acknowledged, this.lastId], saved: savedSums });
  }

  get #marks(): Marks {
    return this.#stored.get() ?? { acknowledged: { id: 0, bytes: 0 }, expired: 0 };
  }

  get lastId(): number {
    return this.#head().id;
  }

  get acknowledged(): number {
    return this.#marks.acknowledged.id;
  }

  get expired(): number {
    return this.#marks.expired;
  }

  get unread(): number {
    return this.lastId - this.acknowledged;
  }

  get unreadBytes(): number {
    return this.#head().bytes - this.#marks.acknowledged.bytes;
  }

  /** From the rows themselves, where `unread` and `unreadBytes` go by running totals. */
  countUnread(): Load {
    const query = "SELECT count(*) AS messages, total(size) AS bytes FROM mailbox WHERE id > ?";
    return this.#db.first<Load>(query, this.acknowledged) as Load;
  }

  get unreadByParty(): UnreadByParty {
    return this.#unread.byParty;
  }

  sumsToSave(): UnreadSums | undefined {
    return this.#unread.toSave();
  }

  /** The messages after an id, without their bodies. */
  *arrivalsAfter(id: number): Generator<ChargedArrival> {
    const query = "SELECT sender, party, about_outbox, nonce, received_at FROM mailbox WHERE id > ?";
    for (const row of this.#db.each<Row>(query, id)) {
      yield {
        party: payerIn(this.#account, row).party,
        sender: row.sender,
        nonce: row.nonce,
        receivedAt: row.received_at,
      };
    }
  }

  partyOf(id: number): Party {
    const row = this.#db.first<Row>("SELECT sender, party, about_outbox FROM mailbox WHERE id = ?", id);
    return row ? payerIn(this.#account, row).party : this.#account.party;
  }

  append({ sender, nonce, size, body }: Mail, { ats, dnssec }: Verdicts, payer: Payer, now: number): number {
    const head = this.#head();
    const row = [head.id + 1, now, size, head.bytes + size, sender, nonce, ats, Number(dnssec), body];
    const charged = payerColumns(this.#account, sender, payer);
    const insert = `INSERT INTO mailbox VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ${charged ? "?, ?" : "NULL, NULL"})`;
    this.#db.run(insert, ...row, ...(charged ?? []));
    this.#unread.onAppended(payer, size);
    head.bytes += size;
    return ++head.id;
  }

  /** An id from some other mailbox, such as a deleted agent's, would silently skip mail. */
  #checkId(what: string, id: number): void {
    if (id > this.lastId) throw new Refusal("INVALID_REQUEST", `${what} is ${id}, but the last id is ${this.lastId}.`);
  }

  /** Where a reader starts. */
  cursor(after: number | undefined): number {
    this.#checkId("The cursor", after ?? 0);
    return after ?? this.acknowledged;
  }

  /** The size of the messages after one id, up to another. Those that are deleted may be left out. */
  bytesBetween(after: number, through: number): number {
    if (after >= through) return 0;
    const query = `SELECT (SELECT bytes_through FROM mailbox WHERE id = ?2) - (bytes_through - size) AS bytes
                   FROM mailbox WHERE id > ?1 ORDER BY id LIMIT 1`;
    return this.#db.first<{ bytes: number | null }>(query, after, through)?.bytes ?? 0;
  }

  read(after: number | undefined, limit: number, maxBytes = PAGE_BYTES): MailboxPage {
    const cursor = this.cursor(after);
    const messages: StoredMessage[] = [];
    let bytes = 0;
    for (const row of this.#db.each<Row>("SELECT * FROM mailbox WHERE id > ? ORDER BY id LIMIT ?", cursor, limit)) {
      messages.push({ id: row.id, receivedAt: row.received_at, ...verdictsOf(row), body: row.body });
      bytes += row.size;
      if (bytes >= maxBytes) break;
    }
    const lastId = messages.at(-1)?.id ?? this.lastId;
    return { messages, lastId, missed: lastId - cursor - messages.length };
  }

  verdictsOn(id: number): Verdicts | undefined {
    const row = this.#db.first<Row>("SELECT ats, dnssec FROM mailbox WHERE id = ?", id);
    return row && verdictsOf(row);
  }

  #moveMark(through: number, expired: number): void {
    const position = this.#db.first<Position>("SELECT id, bytes_through AS bytes FROM mailbox WHERE id = ?", through);
    this.#unread.onAcknowledged(this.acknowledged, through);
    if (position) this.#stored.set({ acknowledged: position, expired: this.expired + expired });
  }

  acknowledge(through: number): void {
    this.#checkId("through", through);
    if (through > this.acknowledged) this.#db.transaction(() => this.#moveMark(through, 0));
  }

  /** Rounded up to the hour, so that steady mail does not cost an alarm for each message. */
  #dueAt(row: Row, retention: number): number {
    const { id, bytes } = this.#marks.acknowledged;
    if (row.bytes_through <= bytes - ACKNOWLEDGED_BYTES) return 0;
    const lifetime = row.id <= id ? Math.min(ACKNOWLEDGED_LIFETIME, retention) : retention;
    return Math.ceil((row.received_at + lifetime) / HOUR) * HOUR;
  }

  #oldest(limit: number): Iterable<Row> {
    const query = "SELECT id, received_at, bytes_through, sender, nonce FROM mailbox ORDER BY id LIMIT ?";
    return this.#db.each<Row>(query, limit);
  }

  nextSweep(retention: number): number | undefined {
    const [oldest] = this.#oldest(1);
    return oldest && this.#dueAt(oldest, retention);
  }

  /** Deletes some of what is due, and says which of it had never been acknowledged. */
  sweep(now: number, retention: number): Pick<Row, "id" | "sender" | "nonce">[] {
    const due: Row[] = [];
    for (const row of this.#oldest(ROWS_PER_SWEEP)) {
      if (this.#dueAt(row, retention) > now || (row.id > this.acknowledged && due.length >= UNREAD_PER_SWEEP)) break;
      due.push(row);
    }
    const through = due.at(-1)?.id;
    const unread = due.filter((row) => row.id > this.acknowledged);
    if (through === undefined) return [];
    this.#db.transaction(() => {
      if (unread.length > 0) this.#moveMark(through, unread.length);
      this.#db.run("DELETE FROM mailbox WHERE id <= ?", through);
    });
    return unread;
  }
}
