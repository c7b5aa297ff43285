/** Chooses what a lane sends next: its oldest entries, but none that would overtake mail to the same recipient. */
import type { DomainName } from "../../../src/atp/address.ts";
import { MAX_BATCH_ITEMS } from "../../../src/atp/envelope.ts";
import { earliest } from "../../../src/time.ts";
import type { Backoff, Backoffs } from "./backoff.ts";
import type { Entry, MailQueue, Queued } from "./queue.ts";

const ROUND_BYTES = 1024 * 1024;

/** The run of blocked entries at the head of a lane, remembered so that it is not read again for each round. */
interface BlockedHead {
  through: number;
  /** The destinations that nothing may go to. */
  blocked: Set<string>;
  backoffs: ReadonlyMap<string, Backoff> | undefined;
  validUntil: number;
}

type Chosen = Entry & Pick<Queued, "withheld">;

function withholding(entry: Entry, withheld: string[]): Chosen {
  if (withheld.length === 0) return entry;
  return { ...entry, pending: entry.pending.filter((recipient) => !withheld.includes(recipient)), withheld };
}

interface Parts {
  queue: MailQueue;
  backoffs: Backoffs;
}

export class LaneOrder {
  readonly #parts: Parts;
  readonly #heads = new Map<DomainName, BlockedHead>();
  /** Lanes whose peer delivers to all of a message's recipients or to none. */
  readonly #allOrNone = new Set<DomainName>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  sendOnlyWhole(lane: DomainName): void {
    this.#allOrNone.add(lane);
  }

  nextRound(lane: DomainName, now: number): Queued[] {
    const head = this.#headOf(lane, now);
    if (head.blocked.has(lane)) return [];
    return this.#choose(lane, head).flatMap((entry) => {
      const outgoing = this.#parts.queue.message(entry.id);
      // One whose deadline has passed is left for the alarm to bounce.
      return outgoing && (outgoing.deadline ?? Number.POSITIVE_INFINITY) > now ? [{ ...entry, ...outgoing }] : [];
    });
  }

  #headOf(lane: DomainName, now: number): BlockedHead {
    const backoffs = this.#parts.backoffs.inLane(lane);
    if (!backoffs) this.#allOrNone.delete(lane);
    const known = this.#heads.get(lane);
    if (known && known.backoffs === backoffs && now < known.validUntil) return known;
    const inForce = [...(backoffs ?? [])].filter(([, { retryAt }]) => retryAt > now);
    const validUntil = earliest(inForce.map(([, { retryAt }]) => retryAt));
    const blocked = new Set(inForce.map(([destination]) => destination));
    const head = { through: 0, blocked, backoffs, validUntil: validUntil ?? 0 };
    if (validUntil === undefined) this.#heads.delete(lane);
    else this.#heads.set(lane, head);
    return head;
  }

  /** The lane's entries with the recipients that each may go to now. It passes over those that must wait whole. */
  *#sendable(lane: DomainName, head: BlockedHead): Generator<Chosen> {
    let { blocked } = head;
    for (const entry of this.#parts.queue.entriesAfter(lane, head.through)) {
      const withheld = entry.pending.filter((recipient) => blocked.has(recipient));
      const atHead = blocked === head.blocked;
      if (withheld.length === entry.pending.length || (withheld.length > 0 && this.#allOrNone.has(lane))) {
        for (const recipient of entry.pending) blocked.add(recipient);
        if (atHead) head.through = entry.id;
        continue;
      }
      // What is blocked from here on must not be remembered, since the entries before it may have to go again.
      if (atHead) blocked = new Set(blocked);
      yield withholding(entry, withheld);
    }
  }

  #choose(lane: DomainName, head: BlockedHead): Chosen[] {
    const round: Chosen[] = [];
    let bytes = 0;
    for (const entry of this.#sendable(lane, head)) {
      // One that goes to only some of its recipients goes alone, since a request has one scope.
      const goesAlone = entry.withheld !== undefined;
      if (round.length > 0 && (goesAlone || bytes + entry.size > ROUND_BYTES)) break;
      round.push(entry);
      bytes += entry.size;
      // A destination that has been failing gets one message, as a probe.
      const isProbe = [lane, ...entry.pending].some((destination) => this.#parts.backoffs.on(destination));
      if (goesAlone || isProbe || round.length === MAX_BATCH_ITEMS) break;
    }
    return round;
  }
}
