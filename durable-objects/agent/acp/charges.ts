/** What a node stores because of mail, and who is charged for it. */
import type { Mail } from "../../../src/atp/mail.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { isOwn, PartyLoads, roomParty } from "../../../src/provider/parties.ts";
import type { Account } from "../account/account.ts";
import { roomIn } from "./peers/peer-key.ts";

/** The rows, and the events about a peer or a task, that go with one message. */
const OVERHEAD = 2048;
/** The events and the task of a message, without its content. */
export const ABRIDGED_BYTES = 1536;

export function partyOfPeer(account: Account, key: string): Party {
  const room = roomIn(key);
  return room === undefined ? account.partyOf(key) : roomParty(room);
}

/** A message is copied into an event, and perhaps into a task. */
export function copyBytes(size: number): number {
  return 2 * size + OVERHEAD;
}

/**
 * What is reserved for the node when mail is admitted. A colleague's mail cannot be refused for lack of storage, and
 * its sender has reserved only for the mail and its bounce. The bounce's room covers abridged copies.
 */
export function bytesOnAdmission(account: Account, { sender, size }: Mail): number {
  return isOwn(account.partyOf(sender)) ? ABRIDGED_BYTES : copyBytes(size);
}

/** Keeps the room for the copies of mail that is stored, and has yet to be taken in. */
export class PendingCopies {
  readonly byParty = new PartyLoads();
  readonly #byId = new Map<number, { party: Party; bytes: number }>();

  bytesFor(mailboxId: number): number {
    return this.#byId.get(mailboxId)?.bytes ?? 0;
  }

  set(mailboxId: number, party: Party, bytes: number): void {
    const before = this.#byId.get(mailboxId);
    if (before) this.byParty.add(before.party, { messages: -1, bytes: -before.bytes });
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
