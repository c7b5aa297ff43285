/**
 * The unread messages of one kind, in the order in which they are offered to workers. It reads the log once, so a lease
 * takes no longer for the mail that is leased, acknowledged, blocked or of another kind.
 */
import type { LeaseRequest } from "../../../../src/provider/leases.ts";
import type { Mailbox } from "../mailbox.ts";
import type { Heading } from "../message-row.ts";

const SCAN = 500;
/** Past this many that wait for their sender or context, the line looks no further. */
const MAX_BLOCKED = 200_000;

export type Selection = Pick<LeaseRequest, "types" | "subscription" | "order">;

export function selects({ types, subscription }: Selection, heading: Heading): boolean {
  if (types && !types.includes(heading.type)) return false;
  return !subscription || (heading.subscription === subscription.id && heading.sender === subscription.publisher);
}

/** Of each group, one message is out at a time. A message with no context is in none. */
export function groupOf({ order }: Selection, { sender, context }: Heading): string | null {
  return order === "sender" ? sender : order === "context" ? context : null;
}

interface Entry {
  id: number;
  group: string | null;
}

/** Ids in order, of which those before `next` have left. */
interface Blocked {
  ids: number[];
  next: number;
}

interface Parts {
  mailbox: Mailbox;
  isOut(id: number): boolean;
}

export class Line {
  readonly #parts: Parts;
  readonly #selection: Selection;
  readonly #ready: Entry[] = [];
  readonly #blocked = new Map<string, Blocked>();
  #blockedCount = 0;
  /** Every available message up to this id is in `ready` or in `blocked`. */
  #scanned = 0;

  constructor(parts: Parts, selection: Selection) {
    this.#parts = parts;
    this.#selection = selection;
  }

  #insert(entry: Entry): void {
    const at = this.#ready.findLastIndex(({ id }) => id <= entry.id);
    if (this.#ready[at]?.id !== entry.id) this.#ready.splice(at + 1, 0, entry);
  }

  /** For a message whose lease has ended. */
  putBack(heading: Heading): void {
    if (heading.id > this.#scanned || !selects(this.#selection, heading)) return;
    this.#insert({ id: heading.id, group: groupOf(this.#selection, heading) });
  }

  #block(id: number, group: string): void {
    const blocked = this.#blocked.get(group) ?? { ids: [], next: 0 };
    this.#blocked.set(group, blocked);
    const { ids } = blocked;
    if (blocked.next > 0 && id <= (ids[blocked.next] ?? 0)) ids[--blocked.next] = id;
    else if (id > (ids.at(-1) ?? 0)) ids.push(id);
    else ids.splice(Math.max(blocked.next, ids.findLastIndex((other) => other <= id) + 1), 0, id);
    this.#blockedCount++;
  }

  /** Moves a group's first unread message to `ready`. */
  #unblock(group: string): void {
    const blocked = this.#blocked.get(group);
    for (let moved = false; blocked && !moved && blocked.next < blocked.ids.length; ) {
      const id = blocked.ids[blocked.next++] as number;
      this.#blockedCount--;
      moved = !this.#parts.mailbox.isAcknowledged(id);
      if (moved) this.#insert({ id, group });
    }
    if (blocked && blocked.next === blocked.ids.length) this.#blocked.delete(group);
    else if (blocked && blocked.next > SCAN && 2 * blocked.next > blocked.ids.length)
      Object.assign(blocked, { ids: blocked.ids.slice(blocked.next), next: 0 });
  }

  /** Says whether there was more of the log to read. */
  #scan(): boolean {
    const { mailbox } = this.#parts;
    const after = Math.max(this.#scanned, mailbox.acknowledged);
    if (after >= mailbox.lastId || this.#blockedCount >= MAX_BLOCKED) return false;
    const { types, subscription } = this.#selection;
    const headings = mailbox.headingsAfter(after, subscription ? ["event"] : types, SCAN);
    for (const heading of headings) {
      if (selects(this.#selection, heading))
        this.#ready.push({ id: heading.id, group: groupOf(this.#selection, heading) });
    }
    this.#scanned = headings[SCAN - 1]?.id ?? mailbox.lastId;
    return true;
  }

  /** For an entry that has left `ready` without being offered. */
  #passOver({ id, group }: Entry, isGone: boolean, busy: Set<string>): void {
    if (group === null) return;
    if (!isGone) this.#block(id, group);
    else if (!busy.has(group)) this.#unblock(group);
  }

  /** The first entry from this place on that may be leased. Those before it leave `ready`. */
  #availableAt(at: number, busy: Set<string>): Entry | undefined {
    const { mailbox, isOut } = this.#parts;
    while (at < this.#ready.length || this.#scan()) {
      const entry = this.#ready[at];
      if (!entry) continue;
      const isGone = isOut(entry.id) || mailbox.isAcknowledged(entry.id);
      if (!isGone && (entry.group === null || !busy.has(entry.group))) return entry;
      this.#ready.splice(at, 1);
      this.#passOver(entry, isGone, busy);
    }
    return undefined;
  }

  /**
   * The ids that may be leased now, oldest first. The caller leases each, acknowledges it or passes it over.
   * @param busy The groups that have a message out. Those of the messages that are offered are added.
   */
  *offers(busy: Set<string>): Generator<number> {
    for (const group of [...this.#blocked.keys()]) if (!busy.has(group)) this.#unblock(group);
    let at = 0;
    for (let entry = this.#availableAt(at, busy); entry; entry = this.#availableAt(at, busy)) {
      yield entry.id;
      if (this.#parts.mailbox.isAcknowledged(entry.id)) continue;
      if (entry.group !== null) busy.add(entry.group);
      at++;
    }
  }
}
