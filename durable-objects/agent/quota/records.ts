/**
 * What the rows of `nonces` and `sent` are charged to each party. They can be too many to count when the object wakes,
 * so their sums are kept by day, and written down with the usage counters. A crash can lose a few seconds of them.
 */
import type { Summary } from "../../../src/atp/mail.ts";
import { utf8Length } from "../../../src/bytes.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { isOwn, PartyLoads, smallParties } from "../../../src/provider/parties.ts";
import { DAY } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { dayOf, forgottenAt } from "../../storage/day-table.ts";

/** A row's key, digest and times. */
const ROW_BYTES = 80;
/** For one day. The smallest of any more are written down as one. */
const MAX_PARTIES = 500;

export interface ChargedArrival {
  party: Party;
  sender: string;
  nonce: string;
  receivedAt: number;
}

export type RecordSums = [day: number, [Party, number][]][];

export function recordBytes(nonce: string, addresses: string[]): number {
  let bytes = ROW_BYTES + utf8Length(nonce);
  for (const address of addresses) bytes += address.length + 1;
  return bytes;
}

interface Sums {
  byDay: Map<number, Map<Party, number>>;
  byParty: PartyLoads;
}

function addTo({ byDay, byParty }: Sums, day: number, party: Party, bytes: number): void {
  const ofDay = byDay.get(day) ?? new Map<Party, number>();
  const before = ofDay.get(party);
  byDay.set(day, ofDay.set(party, (before ?? 0) + bytes));
  byParty.add(party, { messages: before === undefined ? 1 : 0, bytes });
}

function folded(ofDay: Map<Party, number>): [Party, number][] {
  const largestFirst = [...ofDay].sort(([, one], [, other]) => other - one);
  const kept = new Map(largestFirst.slice(0, MAX_PARTIES));
  for (const [party, bytes] of largestFirst.slice(MAX_PARTIES)) {
    const small = smallParties(isOwn(party));
    kept.set(small, (kept.get(small) ?? 0) + bytes);
  }
  return [...kept];
}

interface Parts {
  db: Database;
  account: { partyOf(address: string): Party };
  saved(): RecordSums;
  /** The mail that has arrived since. */
  arrivals(): Iterable<ChargedArrival>;
  typeOf(arrival: ChargedArrival): Summary["type"] | undefined;
}

export class RecordCharges {
  readonly #sums: Memo<Sums>;
  readonly #account: Parts["account"];

  constructor({ db, account, saved, arrivals, typeOf }: Parts) {
    this.#account = account;
    this.#sums = db.memo(() => {
      const sums: Sums = { byDay: new Map(), byParty: new PartyLoads() };
      for (const [day, ofDay] of saved()) for (const [party, bytes] of ofDay) addTo(sums, day, party, bytes);
      for (const arrival of arrivals()) this.#addNonce(sums, arrival, () => typeOf(arrival));
      return sums;
    });
  }

  /**
   * A subscriber is charged for a colleague's event until it acknowledges it. The nonce stays for days whatever the
   * subscriber does, so that is the publisher's.
   */
  #addNonce(sums: Sums, { party, sender, nonce, receivedAt }: ChargedArrival, type: () => string | undefined): void {
    const from = isOwn(party) ? this.#account.partyOf(sender) : party;
    const payer = from !== party && type() === "event" ? from : party;
    addTo(sums, dayOf(receivedAt), payer, recordBytes(nonce, [sender]));
  }

  /** Without the days that are past keeping. */
  #current(): Sums {
    const sums = this.#sums();
    for (const [day, ofDay] of sums.byDay) {
      if (forgottenAt(day * DAY) > Date.now()) continue;
      for (const [party, bytes] of ofDay) sums.byParty.add(party, { messages: -1, bytes: -bytes });
      sums.byDay.delete(day);
    }
    return sums;
  }

  get byParty(): PartyLoads {
    return this.#current().byParty;
  }

  /**
   * Call it before the message is added to the mailbox.
   * @param party Who is charged for the message.
   */
  addNonce(party: Party, { sender, nonce, type }: Pick<Summary, "sender" | "nonce" | "type">, now: number): void {
    this.#addNonce(this.#sums(), { party, sender, nonce, receivedAt: now }, () => type);
  }

  /** For the record of a sent message. */
  add(party: Party, nonce: string, addresses: string[], now: number): void {
    addTo(this.#sums(), dayOf(now), party, recordBytes(nonce, addresses));
  }

  toSave(): RecordSums {
    return [...this.#current().byDay].map(([day, ofDay]) => [day, folded(ofDay)]);
  }
}
