/** What a node stores because of mail, and who is charged for it. */
import type { Party } from "../../../src/provider/parties.ts";
import { PartyLoads, roomParty } from "../../../src/provider/parties.ts";
import type { Account } from "../account/account.ts";
import { roomIn } from "./peers/peer-key.ts";

/** The rows, and the events about a peer or a task, that go with one message. */
const OVERHEAD = 2048;

export function partyOfPeer(account: Account, key: string): Party {
  const room = roomIn(key);
  return room === undefined ? account.partyOf(key) : roomParty(room);
}

/** A message is copied into an event, and perhaps into a task. */
export function copyBytes(size: number): number {
  return 2 * size + OVERHEAD;
}

/** Keeps the room for the copies of mail that is stored, and has yet to be taken in. */
export class PendingCopies {
  readonly byParty = new PartyLoads();
  readonly #byId = new Map<number, { party: Party; bytes: number }>();

  add(mailboxId: number, party: Party, size: number): void {
    // The id is taken only if a transaction was rolled back.
    if (this.#byId.has(mailboxId)) return;
    const bytes = copyBytes(size);
    this.#byId.set(mailboxId, { party, bytes });
    this.byParty.add(party, { messages: 1, bytes });
  }

  removeThrough(mailboxId: number): void {
    for (const [id, { party, bytes }] of this.#byId) {
      if (id > mailboxId) return;
      this.#byId.delete(id);
      this.byParty.add(party, { messages: -1, bytes: -bytes });
    }
  }
}
