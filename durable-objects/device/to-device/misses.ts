/**
 * The `misses` table: mail that has left the mailbox without the device having taken it. The mailbox has one cursor,
 * so it cannot tell such mail from the rest.
 */
import type { Fault } from "../../../src/muacp/to-atp.ts";
import { DAY, toIso } from "../../../src/time.ts";
import type { Database } from "../../storage/database.ts";

/** Longer than a message can be traced. */
const KEPT_FOR = 5 * DAY;
const MAX_DETAIL_LENGTH = 300;

export interface Miss extends Fault {
  /** `unconfirmed` if it was sent and nothing came back, so the device may have it. */
  outcome: "undelivered" | "unconfirmed";
}

export interface MissView {
  outcome: Miss["outcome"];
  at: string;
  error: string;
  detail: string;
}

export function undelivered(fault: Fault): Miss {
  return { ...fault, outcome: "undelivered" };
}

export class Misses {
  readonly #db: Database;

  constructor(db: Database) {
    this.#db = db;
  }

  /** Each new row takes up to two old ones away, so the table needs no alarm. */
  add(id: number, { outcome, code, message }: Miss): void {
    const now = Date.now();
    const cut = (text: string): string => text.slice(0, MAX_DETAIL_LENGTH).toWellFormed();
    const prune = "DELETE FROM misses WHERE id IN (SELECT id FROM misses ORDER BY id LIMIT 2) AND at < ?";
    this.#db.run(prune, now - KEPT_FOR);
    this.#db.run("INSERT OR IGNORE INTO misses VALUES (?, ?, ?, ?, ?)", id, now, outcome, cut(code), cut(message));
  }

  /** @param id The message's id in the mailbox. */
  find(id: number): MissView | null {
    if (!this.#db.exists) return null;
    const query = "SELECT outcome, at, error, detail FROM misses WHERE id = ?";
    const row = this.#db.first<Omit<MissView, "at"> & { at: number }>(query, id);
    return row ? { ...row, at: toIso(row.at) } : null;
  }
}
