/** The `received` table: the device's latest messages, so that a repeat gets the same answer and makes no second copy. */
import type { Bytes } from "../../../src/bytes.ts";
import type { Refusal } from "../../../src/errors.ts";
import { HOUR } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";
import type { Action } from "./actions.ts";

const REMEMBERED = 256;
const REMEMBERED_FOR = 24 * HOUR;

export interface Receipt {
  id: number;
  sequence: number;
  correlation: number;
  digest: string;
  /** Of the ATP message or event that it becomes. */
  nonce: string;
  at: number;
  /** Set for a conversation: the answer is another agent's response, awaited until then. */
  deadline: number | null;
  /** 1 until the agent has taken its action, which the `errand` column holds till then. */
  pending: number;
  answered: number;
  /** Why the agent would not take it. The row is then gone, and this is for whoever still holds it. */
  refusal?: Refusal;
}

export class Receipts {
  readonly #db: Database;
  readonly #rows: Memo<Receipt[]>;

  constructor(db: Database) {
    this.#db = db;
    const query = `SELECT id, sequence, correlation, digest, nonce, at, deadline,
                   errand IS NOT NULL AS pending, answer IS NOT NULL AS answered FROM received ORDER BY id`;
    this.#rows = db.memo(() => db.all<Receipt>(query));
  }

  /** The digest covers the whole message, Sequence ID included, so other content under a used ID is no repeat. */
  repeatOf(digest: string, now: number): Receipt | undefined {
    return this.#rows().findLast((row) => row.digest === digest && row.at > now - REMEMBERED_FOR);
  }

  withNonce(nonce: string): Receipt | undefined {
    return this.#rows().findLast((row) => row.nonce === nonce);
  }

  pending(): Receipt[] {
    return this.#rows().filter((row) => row.pending);
  }

  /** What holds a place in the conversation table. */
  active(now: number): Receipt[] {
    return this.#rows().filter((row) => row.pending || (!row.answered && (row.deadline ?? 0) > now));
  }

  add(fields: Omit<Receipt, "id" | "pending" | "answered">, action?: Action): Receipt {
    const rows = this.#rows();
    const row = { ...fields, id: (rows.at(-1)?.id ?? 0) + 1, pending: action ? 1 : 0, answered: 0 };
    const { id, sequence, correlation, digest, nonce, at, deadline } = row;
    const values = [id, sequence, correlation, digest, nonce, at, deadline, action ? JSON.stringify(action) : null];
    this.#db.run("INSERT INTO received VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL)", ...values);
    rows.push(row);
    const active = this.active(at);
    const oldest = rows.length > REMEMBERED && rows.find((other) => !active.includes(other));
    if (oldest) this.remove(oldest);
    return row;
  }

  actionOf({ id }: Receipt): Action | undefined {
    const json = this.#db.first<{ errand: string | null }>("SELECT errand FROM received WHERE id = ?", id)?.errand;
    return json ? (JSON.parse(json) as Action) : undefined;
  }

  answerOf({ id }: Receipt): Bytes | undefined {
    const row = this.#db.first<{ answer: ArrayBuffer | null }>("SELECT answer FROM received WHERE id = ?", id);
    return row?.answer ? new Uint8Array(row.answer) : undefined;
  }

  markSubmitted(row: Receipt): void {
    this.#db.run("UPDATE received SET errand = NULL WHERE id = ?", row.id);
    row.pending = 0;
  }

  answer(row: Receipt, answer: Bytes): void {
    this.#db.run("UPDATE received SET answer = ? WHERE id = ?", answer.slice().buffer, row.id);
    row.answered = 1;
  }

  remove(row: Receipt): void {
    this.#db.run("DELETE FROM received WHERE id = ?", row.id);
    const rows = this.#rows();
    const index = rows.indexOf(row);
    if (index >= 0) rows.splice(index, 1);
    row.pending = 0;
  }
}
