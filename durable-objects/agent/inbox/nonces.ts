/** The `nonces` table: the replay cache of ATP §6.1.1. */
import type { Summary } from "../../../src/atp/mail.ts";
import type { Party } from "../../../src/provider/parties.ts";
import type { Database } from "../../storage/database.ts";
import { DayTable, dayOf } from "../../storage/day-table.ts";
import type { RecordCharges } from "../quota/records.ts";

interface Arrival {
  sender: string;
  mailbox_id: number;
  received_at: number;
}

const SAME_PAIR = "nonce = ?1 AND sender = ?2";

export class Nonces extends DayTable {
  readonly #charges: RecordCharges;

  constructor(db: Database, charges: RecordCharges) {
    super(db, "nonces", "day, nonce, sender");
    this.#charges = charges;
  }

  /** What this sender has sent under this nonce, if anything. */
  find(sender: string, nonce: string, now: number): Pick<Summary, "digest" | "type"> | undefined {
    return this.lookUp("digest, type", SAME_PAIR, now, nonce, sender);
  }

  /**
   * Says whether the pair is new, and writes nothing if it is not. Call it in the transaction that stores the message.
   * @param mailboxId 0 for a message that the provider answered itself.
   */
  add({ sender, nonce, type, digest }: Summary, mailboxId: number, party: Party, now: number): boolean {
    const day = this.dayFor(now);
    // A null day breaks a constraint, so the row is ignored. INSERT ... SELECT would go through a temporary table.
    const dayIfNew = `iif(EXISTS (${this.probes("1", SAME_PAIR, now)}), NULL, ${day})`;
    const insert = `INSERT OR IGNORE INTO nonces VALUES (${dayIfNew}, ?1, ?2, ?3, ?4, ?5, ?6)`;
    const isNew = this.db.writes(insert, nonce, sender, type, digest, mailboxId, now);
    if (isNew) this.#charges.addNonce(party, { sender, nonce, type }, now);
    return isNew;
  }

  /** For a message that has a new id. */
  moveTo({ sender, nonce }: Pick<Summary, "sender" | "nonce">, mailboxId: number, now: number): void {
    const day = this.lookUp<{ day: number }>("day", SAME_PAIR, now, nonce, sender)?.day;
    if (day !== undefined)
      this.db.run(`UPDATE nonces SET mailbox_id = ?3 WHERE day = ?4 AND ${SAME_PAIR}`, nonce, sender, mailboxId, day);
  }

  /** The latest first. It reads every row of the day. */
  receivedSince(time: number, limit: number): (Pick<Summary, "sender" | "nonce"> & { received_at: number })[] {
    const query = `SELECT sender, nonce, received_at FROM nonces WHERE day >= ? AND received_at > ?
                   ORDER BY received_at DESC LIMIT ?`;
    return this.db.all(query, dayOf(time), time, limit);
  }

  arrivalOf(nonce: string, now: number): Arrival | undefined {
    return this.lookUp("sender, mailbox_id, received_at", "nonce = ?1", now, nonce);
  }
}
