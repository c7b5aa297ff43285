/**
 * Mail on its way out. `outgoing` holds each message once. `outbox` holds an entry for it in the lane of each
 * recipient domain, with the recipients there who are still to get it.
 */
import type { DomainName } from "../../../src/atp/address.ts";
import { type Body, domainOf, domainsOf, type Mail, type Summary } from "../../../src/atp/mail.ts";
import { RETRY_PERIOD } from "../../../src/atp/retry.ts";
import type { Load } from "../../../src/provider/load.ts";
import { times } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { earliest } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { RowCache } from "../../storage/row-cache.ts";
import type { Account } from "../account/account.ts";
import type { Counted } from "./loads.ts";
import { type Backlog, NO_SUBSCRIPTION, OutboxLoads, storageFor } from "./loads.ts";

export interface Entry extends Counted {
  id: number;
  size: number;
  attempts: number;
  /** Whether an attempt went out and got no answer at all. */
  answerLost: boolean;
  /** Whether it may have arrived, for that reason or another. See unconfirmed.ts. */
  unconfirmed: boolean;
}

export interface Outgoing {
  mail: Mail;
  createdAt: number;
  /** When it must bounce, if that is before the retry period ends. */
  deadline: number | null;
  /** Signed with a key that we do not hold, so it cannot be signed again. */
  presigned: boolean;
}

export interface Queued extends Entry, Outgoing {
  /** Recipients left out of `pending` for this round, because earlier mail to them is waiting. */
  withheld?: string[];
}

/** The mail that waits for one destination. */
export interface Waiting extends Load {
  firstId: number;
}

type EntryRow = Omit<Entry, "pending" | "party" | "answerLost" | "unconfirmed"> & {
  pending: string;
  /** Null for the agent itself, or in the provider's mail for the recipient. */
  party: string | null;
  answer_lost: number;
  in_doubt: number;
};

export class MailQueue {
  readonly #db: Database;
  readonly #account: Account;
  readonly #loads: Memo<OutboxLoads>;
  readonly #recent: RowCache<number, Outgoing>;
  /** Survives the emptying of the table, because a lane's place in it is remembered by id. */
  #lastId = 0;

  constructor({ db, account }: { db: Database; account: Account }) {
    this.#db = db;
    this.#account = account;
    this.#recent = new RowCache(db);
    this.#loads = db.memo(() => {
      const query = `SELECT lane, pending, subscription, party, count(*) AS messages, sum(size) AS bytes
                     FROM outbox GROUP BY 1, 2, 3, 4`;
      const loads = new OutboxLoads(account.address);
      for (const row of db.each<EntryRow & Load>(query)) loads.add(this.#toEntry(row), row);
      this.#lastId = Math.max(this.#lastId, db.first<{ id: number }>("SELECT max(id) AS id FROM outgoing")?.id ?? 0);
      return loads;
    });
  }

  #toEntry({ pending, party, answer_lost, in_doubt, ...rest }: EntryRow): Entry {
    return {
      ...rest,
      pending: pending.split(" "),
      party: party ?? (rest.subscription === null ? this.#account.party : this.#account.partyOf(pending)),
      answerLost: answer_lost === 1,
      unconfirmed: in_doubt === 1,
    };
  }

  get loads(): Omit<OutboxLoads, "add"> {
    return this.#loads();
  }

  /** A message counts once for each of its lanes. */
  get total(): Load {
    return this.#loads().all.total;
  }

  lanes(): DomainName[] {
    return [...this.#loads().all.byKey.keys()];
  }

  loadOn(lane: DomainName): Load {
    return this.#loads().all.of(lane);
  }

  backlogOf(backlog: Backlog): Load {
    return this.#loads().backlogOf(backlog);
  }

  #entriesFor({ recipients }: Pick<Summary, "recipients">, subscription: number | null): Omit<Counted, "party">[] {
    return domainsOf(recipients).map((lane) => ({
      lane,
      pending: recipients.filter((to) => domainOf(to) === lane),
      subscription,
    }));
  }

  /** The tenant's storage that a message will take while it is queued. */
  storageFor(mail: Pick<Summary, "recipients" | "size">, subscription: number | null = null): number {
    const load = { messages: 1, bytes: mail.size };
    return this.#entriesFor(mail, subscription).reduce(
      (sum, entry) => sum + storageFor(entry, load, this.#account.record.domain),
      0,
    );
  }

  add(outgoing: Outgoing, party: Party, subscription: number | null = null): number {
    const {
      mail: { body, ...summary },
      createdAt,
      deadline,
      presigned,
    } = outgoing;
    // Loaded before the write, when the tallies still agree with the table.
    const loads = this.#loads();
    const id = ++this.#lastId;
    const { size } = summary;
    const row = [id, createdAt, deadline, Number(presigned), JSON.stringify(summary), body];
    this.#db.run("INSERT INTO outgoing VALUES (?, ?, ?, ?, ?, ?)", ...row);
    this.#recent.set(id, outgoing, size);
    for (const entry of this.#entriesFor(summary, subscription)) {
      loads.add({ ...entry, party }, { messages: 1, bytes: size });
      const values = [entry.lane, id, size, entry.pending.join(" "), subscription, party];
      this.#db.run("INSERT INTO outbox VALUES (?, ?, ?, ?, ?, 0, 0, 0, ?)", ...values);
    }
    return id;
  }

  /**
   * Queues mail that the provider writes in the agent's name. It is charged to its recipient, takes no room from the
   * agent's own mail, and never bounces. Call it inside a transaction, and then `Lanes.dispatch`.
   */
  addSystemMail(mail: Mail, subscription = NO_SUBSCRIPTION): number {
    const outgoing = { mail, createdAt: Date.now(), deadline: mail.deadline ?? null, presigned: false };
    return this.add(outgoing, this.#account.partyOf(mail.recipients[0] ?? ""), subscription);
  }

  /** Drops these subscriptions' undelivered events. */
  discard(backlogs: Backlog[]): void {
    const held = backlogs.filter((backlog) => this.backlogOf(backlog).messages > 0);
    if (held.length > 0) this.#recent.clear();
    for (const [lane, inLane] of Map.groupBy(held, ({ subscriber }) => domainOf(subscriber))) {
      for (const backlog of inLane) {
        const { id, subscriber } = backlog;
        const entry = { lane, pending: [subscriber], subscription: id, party: this.#account.partyOf(subscriber) };
        this.#loads().add(entry, times(this.backlogOf(backlog), -1));
      }
      const entries = "FROM outbox WHERE lane = ? AND subscription IN (SELECT value FROM json_each(?))";
      const ids = JSON.stringify(inLane.map(({ id }) => id));
      this.#db.run(`DELETE FROM outgoing WHERE id IN (SELECT id ${entries})`, lane, ids);
      this.#db.run(`DELETE ${entries}`, lane, ids);
    }
  }

  *entriesAfter(lane: DomainName, id: number): Generator<Entry> {
    const query = "SELECT * FROM outbox WHERE lane = ? AND id > ? ORDER BY id";
    for (const row of this.#db.each<EntryRow>(query, lane, id)) yield this.#toEntry(row);
  }

  firstEntries(lane: DomainName, limit: number): Entry[] {
    return this.#db
      .all<EntryRow>("SELECT * FROM outbox WHERE lane = ? ORDER BY id LIMIT ?", lane, limit)
      .map((row) => this.#toEntry(row));
  }

  /** Unlike `lanes`, it reads one row. */
  laneAfter(lane: string): DomainName | undefined {
    return this.#db.first<Entry>("SELECT lane FROM outbox WHERE lane > ? ORDER BY lane LIMIT 1", lane)?.lane;
  }

  markUnconfirmed(entries: Entry[]): void {
    const update = "UPDATE outbox SET in_doubt = 1 WHERE lane = ? AND id = ? AND in_doubt = 0";
    for (const { lane, id } of entries) this.#db.run(update, lane, id);
  }

  entriesOf(id: number, recipients: string[]): Entry[] {
    const query = "SELECT * FROM outbox WHERE lane = ? AND id = ?";
    return domainsOf(recipients).flatMap((lane) =>
      this.#db.all<EntryRow>(query, lane, id).map((row) => this.#toEntry(row)),
    );
  }

  hasEarlier(lane: DomainName, id: number): boolean {
    return this.#db.first("SELECT 1 FROM outbox WHERE lane = ? AND id < ? LIMIT 1", lane, id) !== undefined;
  }

  /** It reads the whole lane. */
  byRecipient(lane: DomainName): Map<string, Waiting> {
    const query = `SELECT pending, count(*) AS messages, sum(size) AS bytes, min(id) AS firstId
                   FROM outbox WHERE lane = ? GROUP BY pending ORDER BY firstId`;
    const waiting = new Map<string, Waiting>();
    for (const row of this.#db.each<Waiting & { pending: string }>(query, lane)) {
      for (const recipient of row.pending.split(" ")) {
        const { messages = 0, bytes = 0, firstId = row.firstId } = waiting.get(recipient) ?? {};
        waiting.set(recipient, { messages: messages + row.messages, bytes: bytes + row.bytes, firstId });
      }
    }
    return waiting;
  }

  /** Whether a message is in no lane, and so would never leave. */
  hasStray(): boolean {
    return this.#db.first("SELECT 1 FROM outgoing WHERE id NOT IN (SELECT id FROM outbox) LIMIT 1") !== undefined;
  }

  /** A message without its body. */
  header(id: number): (Pick<Outgoing, "createdAt" | "deadline"> & { summary: Summary }) | undefined {
    const query = "SELECT created_at AS createdAt, deadline, summary FROM outgoing WHERE id = ?";
    const row = this.#db.first<{ createdAt: number; deadline: number | null; summary: string }>(query, id);
    return row && { ...row, summary: JSON.parse(row.summary) as Summary };
  }

  message(id: number): Outgoing | undefined {
    const recent = this.#recent.get(id);
    if (recent) return recent;
    type Row = { created_at: number; deadline: number | null; untouchable: number; summary: string; body: Body };
    const row = this.#db.first<Row>("SELECT * FROM outgoing WHERE id = ?", id);
    if (!row) return undefined;
    const mail = { ...(JSON.parse(row.summary) as Summary), body: row.body };
    return { mail, createdAt: row.created_at, deadline: row.deadline, presigned: row.untouchable === 1 };
  }

  /** Stores the entries' progress, and removes those of which no recipient is pending. */
  update(entries: Queued[]): void {
    const among = "id IN (SELECT value FROM json_each(?))";
    const idsOf = (some: Queued[]): string => JSON.stringify(some.map(({ id }) => id));
    const ended = entries.filter((entry) => this.#advance(entry));
    for (const [lane, inLane] of Map.groupBy(ended, ({ lane }) => lane))
      this.#db.run(`DELETE FROM outbox WHERE lane = ? AND ${among}`, lane, idsOf(inLane));
    const gone = ended.filter(({ id, lane, mail }) => {
      const elsewhere = mail.recipients.filter((recipient) => domainOf(recipient) !== lane);
      return this.entriesOf(id, elsewhere).length === 0;
    });
    if (gone.length > 0) this.#db.run(`DELETE FROM outgoing WHERE ${among}`, idsOf(gone));
    for (const { id } of gone) this.#recent.delete(id);
  }

  /** Says whether the entry has ended, and is to be deleted. */
  #advance(entry: Queued): boolean {
    const { lane, id, size, pending, attempts, answerLost, unconfirmed, subscription, mail } = entry;
    const loads = this.#loads();
    // Its backlog was discarded while it was under way.
    if (subscription && this.backlogOf({ id: subscription, subscriber: mail.recipients[0] ?? "" }).messages === 0)
      return false;
    const before = mail.recipients.length === 1 ? mail.recipients : this.entriesOf(id, [lane])[0]?.pending;
    if (before) loads.add({ ...entry, pending: before }, { messages: -1, bytes: -size });
    if (pending.length > 0) {
      loads.add(entry, { messages: 1, bytes: size });
      const update =
        "UPDATE outbox SET pending = ?, attempts = ?, answer_lost = ?, in_doubt = ? WHERE lane = ? AND id = ?";
      this.#db.run(update, pending.join(" "), attempts, Number(answerLost), Number(unconfirmed), lane, id);
    }
    return pending.length === 0;
  }

  /** The ids of messages whose time is up. It reads no row beyond them. */
  overdue(now: number, limit: number): number[] {
    const timed = this.#db.all<{ id: number }>("SELECT id FROM outgoing WHERE deadline <= ? LIMIT ?", now, limit);
    const ids = new Set(timed.map(({ id }) => id));
    const oldestFirst = "SELECT id, created_at FROM outgoing ORDER BY id LIMIT ?";
    for (const row of this.#db.each<{ id: number; created_at: number }>(oldestFirst, limit)) {
      if (row.created_at + RETRY_PERIOD > now) break;
      ids.add(row.id);
    }
    return [...ids];
  }

  nextExpiry(): number | undefined {
    const oldest = this.#db.first<{ created_at: number }>("SELECT created_at FROM outgoing ORDER BY id LIMIT 1");
    const timed = this.#db.first<{ at: number }>("SELECT min(deadline) AS at FROM outgoing WHERE deadline IS NOT NULL");
    return earliest([oldest && oldest.created_at + RETRY_PERIOD, timed?.at]);
  }
}
