/** A mailbox's unread mail, summed by the party that is charged for it. */
import { POSTMASTER } from "../../../src/atp/address.ts";
import type { Load } from "../../../src/provider/load.ts";
import { times } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { PartyLoads } from "../../../src/provider/parties.ts";
import type { Database, Memo } from "../../storage/database.ts";
import type { Account } from "../account/account.ts";

/** Fewer rows than this are counted afresh when the object wakes. */
const MANY_UNREAD = 1000;
const MAX_SAVED_PARTIES = 5000;

/** Who is charged for a message in the mailbox. */
export interface Payer {
  party: Party;
  /** It is the provider's notice about mail to the party, and counts against the outbox's limits like that mail. */
  aboutOutbox?: boolean;
}

export interface UnreadByParty {
  mail: PartyLoads;
  aboutOutbox: PartyLoads;
}

/** The sums for the ids after `acknowledged`, up to `through`. */
export interface UnreadSums {
  acknowledged: number;
  through: number;
  sums: [party: Party, aboutOutbox: boolean, messages: number, bytes: number][];
}

export interface PayerColumns {
  sender: string;
  /** Null for the sender, and empty for the mailbox's own agent. */
  party: string | null;
  about_outbox: number | null;
}

export function payerIn(account: Account, { sender, party, about_outbox }: PayerColumns): Payer {
  const isOwners = party === "" || (party === null && sender === `${POSTMASTER}@${account.record.domain}`);
  return { party: isOwners ? account.party : (party ?? account.partyOf(sender)), aboutOutbox: about_outbox === 1 };
}

/** Undefined for most mail, which is charged to its sender. */
export function payerColumns(
  account: Account,
  sender: string,
  { party, aboutOutbox }: Payer,
): SqlStorageValue[] | undefined {
  if (party === account.partyOf(sender) && !aboutOutbox) return undefined;
  return [party === account.party ? "" : party, aboutOutbox ? 1 : null];
}

function addTo(unread: UnreadByParty, { party, aboutOutbox }: Payer, load: Load): void {
  (aboutOutbox ? unread.aboutOutbox : unread.mail).add(party, load);
}

interface Parts {
  db: Database;
  account: Account;
  /** The ids after the first and up to the second are unread. */
  range(): [acknowledged: number, lastId: number];
  saved(): UnreadSums | undefined;
}

export class Unread {
  readonly #parts: Parts;
  readonly #sums: Memo<UnreadByParty>;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#sums = parts.db.memo(() => this.#load());
  }

  #load(): UnreadByParty {
    const { db, range, saved } = this.#parts;
    const unread = { mail: new PartyLoads(), aboutOutbox: new PartyLoads() };
    const [acknowledged, lastId] = range();
    const from = saved();
    const isNear = from && acknowledged - from.acknowledged < from.through - acknowledged;
    if (!isNear || !db.first("SELECT 1 FROM mailbox WHERE id = ?", from.acknowledged + 1)) {
      return this.#count(unread, 1, acknowledged, lastId);
    }
    for (const [party, aboutOutbox, messages, bytes] of from.sums)
      addTo(unread, { party, aboutOutbox }, { messages, bytes });
    this.#count(unread, 1, from.through, lastId);
    return this.#count(unread, -1, from.acknowledged, acknowledged);
  }

  /** Adds or subtracts a range of the log. */
  #count(unread: UnreadByParty, sign: 1 | -1, after: number, through: number): UnreadByParty {
    const { db, account } = this.#parts;
    const query = `SELECT sender, party, about_outbox, count(*) AS messages, sum(size) AS bytes
                   FROM mailbox WHERE id > ? AND id <= ? GROUP BY 1, 2, 3`;
    for (const row of after < through ? db.each<PayerColumns & Load>(query, after, through) : []) {
      addTo(unread, payerIn(account, row), times(row, sign));
    }
    return unread;
  }

  get byParty(): UnreadByParty {
    return this.#sums();
  }

  onAppended(payer: Payer, bytes: number): void {
    const unread = this.#sums.loaded();
    if (unread) addTo(unread, payer, { messages: 1, bytes });
  }

  onAcknowledged(after: number, through: number): void {
    const unread = this.#sums.loaded();
    if (unread) this.#count(unread, -1, after, through);
  }

  /** Undefined where counting the rows is as good. */
  toSave(): UnreadSums | undefined {
    const [acknowledged, through] = this.#parts.range();
    if (through - acknowledged < MANY_UNREAD) return undefined;
    const { mail, aboutOutbox } = this.#sums();
    const sums = [mail, aboutOutbox].flatMap((loads) =>
      [...loads.byKey].map(([party, { messages, bytes }]): UnreadSums["sums"][number] => [
        party,
        loads === aboutOutbox,
        messages,
        bytes,
      ]),
    );
    return sums.length <= MAX_SAVED_PARTIES ? { acknowledged, through, sums } : undefined;
  }
}
