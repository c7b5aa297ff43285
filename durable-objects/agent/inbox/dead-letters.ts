/** The `dead_letters` table: messages that kept failing. They have left the mailbox's log, and still count as unread mail. */
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { Refusal } from "../../../src/errors.ts";
import type { Load } from "../../../src/provider/load.ts";
import { plus } from "../../../src/provider/load.ts";
import type { Database, Memo } from "../../storage/database.ts";
import type { Page, PageRequest } from "../../storage/page.ts";
import type { Account } from "../account/account.ts";
import type { Mailbox } from "./mailbox.ts";
import { PAGE_BYTES } from "./mailbox.ts";
import type { MessageRow } from "./message-row.ts";
import { storedMessageIn } from "./message-row.ts";
import type { Expired } from "./retention.ts";
import { expiryOf, UNREAD_PER_SWEEP } from "./retention.ts";
import type { PayerColumns, UnreadByParty } from "./unread.ts";
import { addTo, noUnread, payerIn } from "./unread.ts";

export interface DeadLetter extends StoredMessage {
  deliveries: number;
  deadAt: number;
}

interface Row extends MessageRow {
  deliveries: number;
  dead_at: number;
}

interface Loaded {
  byParty: UnreadByParty;
  /** Requests whose callers have yet to be told. */
  unanswered: Set<number>;
}

interface Parts {
  db: Database;
  account: Account;
  mailbox: Mailbox;
}

export class DeadLetters {
  readonly #parts: Parts;
  readonly #loaded: Memo<Loaded>;

  constructor(parts: Parts) {
    const { db, account } = parts;
    this.#parts = parts;
    this.#loaded = db.memo(() => {
      const loaded = { byParty: noUnread(), unanswered: new Set<number>() };
      const query = "SELECT id, unanswered, size, sender, party, about_outbox FROM dead_letters";
      for (const row of db.each<Row & { unanswered: number }>(query)) {
        addTo(loaded.byParty, payerIn(account, row), { messages: 1, bytes: row.size });
        if (row.unanswered) loaded.unanswered.add(row.id);
      }
      return loaded;
    });
  }

  get byParty(): UnreadByParty {
    return this.#loaded().byParty;
  }

  get load(): Load {
    return plus(this.byParty.mail.total, this.byParty.aboutOutbox.total);
  }

  get unanswered(): ReadonlySet<number> {
    return this.#loaded().unanswered;
  }

  has(id: number): boolean {
    return this.load.messages > 0 && this.#parts.db.first("SELECT 1 FROM dead_letters WHERE id = ?", id) !== undefined;
  }

  rowOf(id: number): Row {
    const row = this.#parts.db.first<Row>("SELECT * FROM dead_letters WHERE id = ?", id);
    if (row) return row;
    throw new Refusal("NOT_FOUND", "No dead letter has that id. It may have been retried or deleted, or have expired.");
  }

  /** Takes an unread message out of the log. Call it inside a transaction. */
  add(row: MessageRow, deliveries: number, isRequest: boolean): void {
    const { db, account, mailbox } = this.#parts;
    const { byParty, unanswered } = this.#loaded();
    const copy = `INSERT INTO dead_letters SELECT id, received_at, ?, ?, ?, size, sender, nonce, ats, dnssec, party,
                  about_outbox, body FROM mailbox WHERE id = ?`;
    db.run(copy, Date.now(), deliveries, Number(isRequest), row.id);
    addTo(byParty, payerIn(account, row), { messages: 1, bytes: row.size });
    if (isRequest) unanswered.add(row.id);
    mailbox.acknowledgeEach([row.id]);
  }

  markAnswered(id: number): void {
    this.#parts.db.run("UPDATE dead_letters SET unanswered = 0 WHERE id = ?", id);
    this.#loaded().unanswered.delete(id);
  }

  remove(row: Pick<Row, "id" | "size" | keyof PayerColumns>): void {
    const { db, account } = this.#parts;
    const { byParty, unanswered } = this.#loaded();
    db.run("DELETE FROM dead_letters WHERE id = ?", row.id);
    addTo(byParty, payerIn(account, row), { messages: -1, bytes: -row.size });
    unanswered.delete(row.id);
  }

  page({ cursor = "0", limit }: PageRequest): Page<DeadLetter> {
    if (!/^\d{1,15}$/.test(cursor)) throw new Refusal("INVALID_REQUEST", "cursor must be the next of an earlier page.");
    const items: DeadLetter[] = [];
    let bytes = 0;
    for (const row of this.#parts.db.each<Row>("SELECT * FROM dead_letters WHERE id > ? ORDER BY id", Number(cursor))) {
      if (items.length === limit || bytes >= PAGE_BYTES) return { items, next: String(items.at(-1)?.id) };
      items.push({ ...storedMessageIn(row), deliveries: row.deliveries, deadAt: row.dead_at });
      bytes += row.size;
    }
    return { items, next: null };
  }

  #oldest(limit: number): Row[] {
    const query =
      "SELECT id, received_at, size, sender, nonce, party, about_outbox FROM dead_letters ORDER BY id LIMIT ?";
    return this.load.messages > 0 ? this.#parts.db.all<Row>(query, limit) : [];
  }

  nextSweep(retention: number): number | undefined {
    const [oldest] = this.#oldest(1);
    return oldest && expiryOf(oldest.received_at, retention);
  }

  /** Deletes some of those that would have expired by now, had they stayed unread. */
  sweep(now: number, retention: number): Expired[] {
    const due = this.#oldest(UNREAD_PER_SWEEP).filter(({ received_at }) => expiryOf(received_at, retention) <= now);
    for (const row of due) this.remove(row);
    return due;
  }
}
