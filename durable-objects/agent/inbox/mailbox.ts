/** The `mailbox` table: one log with consecutive ids. A reader is a cursor over it, or leases from it. */
import type { Body, Verdicts } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { Refusal } from "../../../src/errors.ts";
import type { MailKind } from "../../../src/provider/lease-terms.ts";
import type { Load } from "../../../src/provider/load.ts";
import { plus } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { SECOND } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { RowCache } from "../../storage/row-cache.ts";
import type { Account } from "../account/account.ts";
import type { ChargedArrival } from "../quota/records.ts";
import type { Kind } from "./kind.ts";
import { kindOfBody } from "./kind.ts";
import { type Heading, type MessageRow, storedMessageIn, verdictsOf } from "./message-row.ts";
import type { MessageStates, Position } from "./states.ts";
import type { Payer, UnreadByParty, UnreadSums } from "./unread.ts";
import { payerColumns, payerIn, Unread } from "./unread.ts";

/** A page stops once it has this much, whatever its `limit`. */
export const PAGE_BYTES = 4 * 1024 * 1024;

const MAX_RECENT = 500;
const READER_LIFETIME = 10 * SECOND;

export interface MailboxPage {
  messages: StoredMessage[];
  /** The cursor for the next read. */
  lastId: number;
  /** How many messages after the cursor are gone, because they expired or were acknowledged long ago. */
  missed: number;
  /** For the next read: acknowledged mail up to this id is left out. */
  unreadThrough?: number;
}

export interface Reading {
  maxBytes?: number;
  /** Acknowledged mail up to this id is left out. With no cursor, that is all the mail that is there now. */
  unreadThrough?: number | undefined;
}

const MESSAGE = "SELECT id, received_at, size, sender, nonce, ats, dnssec, party, about_outbox, body FROM mailbox";
const HEADING = "SELECT id, sender, type, subscription, context, iif(type IS NULL, body, NULL) AS body FROM mailbox";

interface Parts {
  db: Database;
  account: Account;
  states: MessageStates;
  savedSums(): UnreadSums | undefined;
  saveSumsSoon(): void;
}

export class Mailbox {
  readonly #db: Database;
  readonly #account: Account;
  readonly #states: MessageStates;
  readonly #head: Memo<Position>;
  readonly #unread: Unread;
  /** Unread mail, while someone is reading. */
  readonly #recent: RowCache<number, MessageRow & Heading>;
  #readAt = 0;

  constructor({ db, account, states, savedSums, saveSumsSoon }: Parts) {
    this.#db = db;
    this.#account = account;
    this.#states = states;
    this.#recent = new RowCache(db);
    this.#head = db.memo(() => {
      const last = db.first<Position>("SELECT id, bytes_through AS bytes FROM mailbox ORDER BY id DESC LIMIT 1");
      const { acknowledged, swept } = states.marks;
      return {
        ...[last, swept, acknowledged].reduce((most, one) => (one && (!most || one.id > most.id) ? one : most)),
      } as Position;
    });
    this.#unread = new Unread({
      db,
      account,
      states,
      lastId: () => this.lastId,
      saved: savedSums,
      saveSoon: saveSumsSoon,
    });
  }

  get lastId(): number {
    return this.#head().id;
  }

  /** Every message up to this id is acknowledged. Later ones may be, each by itself. */
  get acknowledged(): number {
    return this.#states.mark;
  }

  isAcknowledged(id: number): boolean {
    return this.#states.isAcknowledged(id);
  }

  get unread(): Load {
    const { mail, aboutOutbox } = this.#unread.byParty;
    return plus(mail.total, aboutOutbox.total);
  }

  get unreadByParty(): UnreadByParty {
    return this.#unread.byParty;
  }

  sumsToSave(): UnreadSums | undefined {
    return this.#unread.toSave();
  }

  /** Whether the running totals leave room for every message, as the sweep of acknowledged mail relies on. */
  addsUp(): boolean {
    const steps = "SELECT bytes_through - size - lag(bytes_through, 1, 0) OVER (ORDER BY id) AS gap FROM mailbox";
    return this.#states.highest <= this.lastId && !this.#db.first(`SELECT 1 FROM (${steps}) WHERE gap < 0 LIMIT 1`);
  }

  /** The messages after an id, without their bodies. */
  *arrivalsAfter(id: number): Generator<ChargedArrival> {
    const query = "SELECT sender, party, about_outbox, nonce, received_at FROM mailbox WHERE id > ?";
    for (const row of this.#db.each<MessageRow>(query, id)) {
      yield {
        party: payerIn(this.#account, row).party,
        sender: row.sender,
        nonce: row.nonce,
        receivedAt: row.received_at,
      };
    }
  }

  partyOf(id: number): Party {
    const row = this.#db.first<MessageRow>("SELECT sender, party, about_outbox FROM mailbox WHERE id = ?", id);
    return row ? payerIn(this.#account, row).party : this.#account.party;
  }

  append(
    { sender, nonce, size, body }: Pick<MessageRow, "sender" | "nonce" | "size" | "body">,
    { type, subscription, context }: Kind,
    { ats, dnssec }: Verdicts,
    payer: Payer,
    now: number,
  ): number {
    const head = this.#head();
    const [party = null, aboutOutbox = null] = payerColumns(this.#account, sender, payer) ?? [];
    const row = [
      head.id + 1,
      now,
      size,
      head.bytes + size,
      sender,
      nonce,
      ats,
      Number(dnssec),
      body,
      party,
      aboutOutbox,
      type,
      subscription,
      context,
    ];
    // Each value that is bound has its cost, and most rows have four nulls.
    const insert = `INSERT INTO mailbox VALUES (${row.map((value) => (value === null ? "NULL" : "?")).join(", ")})`;
    this.#db.run(insert, ...row.filter((value) => value !== null));
    if (now - this.#readAt < READER_LIFETIME) {
      const id = head.id + 1;
      const columns = { party, about_outbox: aboutOutbox, received_at: now, dnssec: Number(dnssec) } as MessageRow;
      this.#recent.set(id, { ...columns, id, size, sender, nonce, ats, body, type, subscription, context }, size);
    }
    this.#unread.onAppended(payer, size);
    head.bytes += size;
    return ++head.id;
  }

  /** An id from some other mailbox, such as a deleted agent's, would silently skip mail. */
  checkId(what: string, id: number): void {
    if (id > this.lastId) throw new Refusal("INVALID_REQUEST", `${what} is ${id}, but the last id is ${this.lastId}.`);
  }

  /** Where a reader starts. */
  cursor(after: number | undefined): number {
    this.checkId("The cursor", after ?? 0);
    return after ?? this.acknowledged;
  }

  /** The size of the messages after one id, up to another. Those that are deleted may be left out. */
  bytesBetween(after: number, through: number): number {
    if (after >= through) return 0;
    const query = `SELECT (SELECT bytes_through FROM mailbox WHERE id = ?2) - (bytes_through - size) AS bytes
                   FROM mailbox WHERE id > ?1 ORDER BY id LIMIT 1`;
    return this.#db.first<{ bytes: number | null }>(query, after, through)?.bytes ?? 0;
  }

  /** Only unread rows are sure not to have been deleted. */
  #recentRow(id: number): (MessageRow & Heading) | undefined {
    return this.#states.isMarked(id) ? undefined : this.#recent.get(id);
  }

  /** All the rows after an id, if they are few and in memory. */
  #recentAfter(id: number): (MessageRow & Heading)[] | undefined {
    this.#readAt = Date.now();
    const rows: (MessageRow & Heading)[] = [];
    for (let next = id + 1; next <= this.lastId; next++) {
      const row = this.#recentRow(next);
      if (!row || rows.push(row) > MAX_RECENT) return undefined;
    }
    return rows;
  }

  /** A run of acknowledged messages is stepped over without reading it. */
  *#rowsAfter(cursor: number, unreadThrough: number): Generator<MessageRow> {
    const isLeftOut = (id: number): boolean => id <= unreadThrough && this.#states.isMarked(id);
    let after = Math.max(cursor, Math.min(this.acknowledged, unreadThrough));
    for (let more = true; more; ) {
      while (isLeftOut(after + 1)) after++;
      more = false;
      for (const row of this.#recentAfter(after) ??
        this.#db.each<MessageRow>(`${MESSAGE} WHERE id > ? ORDER BY id`, after)) {
        after = row.id;
        if (!isLeftOut(row.id)) yield row;
        more = isLeftOut(after + 1);
        if (more) break;
      }
    }
  }

  read(after: number | undefined, limit: number, reading: Reading = {}): MailboxPage {
    const { maxBytes = PAGE_BYTES, unreadThrough = after === undefined ? this.lastId : 0 } = reading;
    const cursor = this.cursor(after);
    const messages: StoredMessage[] = [];
    let bytes = 0;
    for (const row of this.#rowsAfter(cursor, unreadThrough)) {
      bytes += row.size;
      if (messages.push(storedMessageIn(row)) >= limit || bytes >= maxBytes) break;
    }
    const lastId = messages.at(-1)?.id ?? this.lastId;
    // Where acknowledged mail is not wanted, only mail that has expired is missed.
    const from = Math.max(cursor, Math.min(unreadThrough, lastId));
    const expired = Math.max(0, Math.min(this.#states.marks.expiredThrough ?? 0, from) - cursor);
    const missed = expired + lastId - from - messages.filter(({ id }) => id > from).length;
    return { messages, lastId, missed, unreadThrough };
  }

  rowOf(id: number): (MessageRow & Heading) | undefined {
    const row = this.#recentRow(id) ?? this.#db.first<MessageRow & Heading>("SELECT * FROM mailbox WHERE id = ?", id);
    return row && (row.type ? row : { ...row, ...kindOfBody(row.body, this.#account.postmaster) });
  }

  #headings(condition: string, ...values: SqlStorageValue[]): Heading[] {
    const rows = this.#db.all<Heading & { body: Body | null }>(`${HEADING} WHERE ${condition}`, ...values);
    return rows.map(({ body, ...row }) =>
      body === null ? row : { ...row, ...kindOfBody(body, this.#account.postmaster) },
    );
  }

  headingsOf(ids: number[]): Heading[] {
    return ids.length > 0 ? this.#headings("id IN (SELECT value FROM json_each(?))", JSON.stringify(ids)) : [];
  }

  /** Those after an id that are of these types, and those whose row does not say. */
  headingsAfter(id: number, types: readonly MailKind[] | undefined, limit: number): Heading[] {
    const recent = this.#recentAfter(id);
    if (recent) return recent.filter(({ type }) => types?.includes(type) ?? true).slice(0, limit);
    const ofType = types ? `AND (type IS NULL OR type IN (${types.map(() => "?").join(", ")}))` : "";
    return this.#headings(`id > ? ${ofType} ORDER BY id LIMIT ?`, id, ...(types ?? []), limit);
  }

  verdictsOn(id: number): Verdicts | undefined {
    const row = this.#db.first<MessageRow>("SELECT ats, dnssec FROM mailbox WHERE id = ?", id);
    return row && verdictsOf(row);
  }

  /** @param expired How many of them nobody has acknowledged. */
  acknowledge(through: number, expired = 0): void {
    this.checkId("through", through);
    if (through <= this.acknowledged) return;
    const states = this.#states;
    states.change(() => {
      this.#unread.removeThrough(through);
      states.markThrough(
        through,
        expired > 0 ? { expired: states.marks.expired + expired, expiredThrough: through } : {},
      );
    });
  }

  acknowledgeEach(ids: number[]): void {
    for (const id of ids) this.checkId("An id", id);
    const unread = [...new Set(ids)].filter((id) => !this.isAcknowledged(id));
    if (unread.length === 0) return;
    this.#states.change(() => {
      const rows = unread.flatMap((id) => this.#recent.get(id) ?? []);
      this.#unread.removeEach(rows.length === unread.length ? { rows } : { ids: unread });
      for (const { id } of rows) this.#recent.delete(id);
      this.#states.markEach(unread);
    });
  }
}
