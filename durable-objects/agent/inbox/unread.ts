/** A mailbox's unread mail, summed by the party that is charged for it. */
import type { Load } from "../../../src/provider/load.ts";
import { times } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { PartyLoads } from "../../../src/provider/parties.ts";
import type { Database, Memo } from "../../storage/database.ts";
import type { Account } from "../account/account.ts";
import type { MessageStates } from "./states.ts";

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

/** The sums for the ids up to `through`. They hold until anything more is acknowledged. */
export interface UnreadSums {
  version: number;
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
  const isOwners = party === "" || (party === null && sender === account.postmaster);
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

export function addTo(unread: UnreadByParty, { party, aboutOutbox }: Payer, load: Load): void {
  (aboutOutbox ? unread.aboutOutbox : unread.mail).add(party, load);
}

export function noUnread(): UnreadByParty {
  return { mail: new PartyLoads(), aboutOutbox: new PartyLoads() };
}

const AMONG = "id IN (SELECT value FROM json_each(?))";

interface Parts {
  db: Database;
  account: Account;
  states: MessageStates;
  lastId(): number;
  saved(): UnreadSums | undefined;
  /** The saved sums are out of date. */
  saveSoon(): void;
}

export class Unread {
  readonly #parts: Parts;
  readonly #sums: Memo<UnreadByParty>;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#sums = parts.db.memo(() => this.#load());
  }

  get #isLarge(): boolean {
    return this.#parts.lastId() - this.#parts.states.mark >= MANY_UNREAD;
  }

  #load(): UnreadByParty {
    const { states, saved, saveSoon } = this.#parts;
    const unread = noUnread();
    const from = saved();
    if (from?.version === states.version) {
      for (const [party, aboutOutbox, messages, bytes] of from.sums)
        addTo(unread, { party, aboutOutbox }, { messages, bytes });
      return this.#count(unread, 1, "id > ?", from.through);
    }
    if (this.#isLarge) saveSoon();
    this.#count(unread, 1, "id > ?", states.mark);
    return this.#countEach(unread, -1, [...states.markedSingly()]);
  }

  #count(unread: UnreadByParty, sign: 1 | -1, condition: string, ...values: SqlStorageValue[]): UnreadByParty {
    const { db, account } = this.#parts;
    const query = `SELECT sender, party, about_outbox, count(*) AS messages, sum(size) AS bytes
                   FROM mailbox WHERE ${condition} GROUP BY 1, 2, 3`;
    for (const row of db.each<PayerColumns & Load>(query, ...values))
      addTo(unread, payerIn(account, row), times(row, sign));
    return unread;
  }

  #countEach(unread: UnreadByParty, sign: 1 | -1, ids: number[]): UnreadByParty {
    return ids.length > 0 ? this.#count(unread, sign, AMONG, JSON.stringify(ids)) : unread;
  }

  get byParty(): UnreadByParty {
    return this.#sums();
  }

  onAppended(payer: Payer, bytes: number): void {
    const unread = this.#sums.loaded();
    if (unread) addTo(unread, payer, { messages: 1, bytes });
  }

  /** Call these two before the states change. */
  removeThrough(through: number): void {
    const { states, saveSoon } = this.#parts;
    this.#count(this.#sums(), -1, "id > ? AND id <= ?", states.mark, through);
    this.#countEach(
      this.#sums(),
      1,
      [...states.markedSingly()].filter((id) => id <= through),
    );
    if (this.#isLarge) saveSoon();
  }

  removeEach({ ids = [], rows = [] }: { ids?: number[]; rows?: (PayerColumns & { size: number })[] }): void {
    const sums = this.#countEach(this.#sums(), -1, ids);
    for (const row of rows) addTo(sums, payerIn(this.#parts.account, row), { messages: -1, bytes: -row.size });
    if (this.#isLarge) this.#parts.saveSoon();
  }

  /** Undefined where counting the rows is as good. */
  toSave(): UnreadSums | undefined {
    if (!this.#isLarge) return undefined;
    const { mail, aboutOutbox } = this.#sums();
    const sums = [mail, aboutOutbox].flatMap((loads) =>
      [...loads.byKey].map(([party, { messages, bytes }]): UnreadSums["sums"][number] => [
        party,
        loads === aboutOutbox,
        messages,
        bytes,
      ]),
    );
    const { states, lastId } = this.#parts;
    return sums.length <= MAX_SAVED_PARTIES ? { version: states.version, through: lastId(), sums } : undefined;
  }
}
