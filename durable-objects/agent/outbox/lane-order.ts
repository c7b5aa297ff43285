/** Chooses what a lane sends next: its oldest entries, but none that would overtake mail to the same recipient. */
import type { DomainName } from "../../../src/atp/address.ts";
import { MAX_BATCH_ITEMS } from "../../../src/atp/envelope.ts";
import { earliest } from "../../../src/time.ts";
import type { AgentState } from "../state.ts";
import type { Hold } from "./backoff.ts";
import type { Entry, Queued } from "./queue.ts";

const ROUND_BYTES = 1024 * 1024;

/** The run of held entries at the head of a lane, remembered so that it is not read again for each round. */
interface Passed {
  through: number;
  blocked: Set<string>;
  holds: ReadonlyMap<string, Hold> | undefined;
  validUntil: number;
}

export class LaneOrder {
  readonly #state: AgentState;
  readonly #passed = new Map<DomainName, Passed>();
  /** Lanes whose peer delivers to all of a message's recipients or to none. */
  readonly #allOrNone = new Set<DomainName>();

  constructor(state: AgentState) {
    this.#state = state;
  }

  sendOnlyWhole(lane: DomainName): void {
    this.#allOrNone.add(lane);
  }

  #startOf(lane: DomainName, now: number): Passed {
    const holds = this.#state.holds.inLane(lane);
    if (!holds) this.#allOrNone.delete(lane);
    const known = this.#passed.get(lane);
    if (known && known.holds === holds && now < known.validUntil) return known;
    const inForce = [...(holds ?? [])].filter(([, hold]) => hold.retryAt > now);
    const validUntil = earliest(inForce.map(([, hold]) => hold.retryAt));
    const passed = { through: 0, blocked: new Set(inForce.map(([held]) => held)), holds, validUntil: validUntil ?? 0 };
    if (validUntil === undefined) this.#passed.delete(lane);
    else this.#passed.set(lane, passed);
    return passed;
  }

  nextRound(lane: DomainName, now: number): Queued[] {
    const { outbox, holds } = this.#state;
    const passed = this.#startOf(lane, now);
    if (passed.blocked.has(lane)) return [];
    let { blocked } = passed;
    const round: (Entry & Pick<Queued, "withheld">)[] = [];
    let bytes = 0;
    for (const entry of outbox.entriesAfter(lane, passed.through)) {
      const withheld = entry.pending.filter((recipient) => blocked.has(recipient));
      if (withheld.length > 0 && withheld.length < entry.pending.length && !this.#allOrNone.has(lane)) {
        // It goes alone, since a request has one scope.
        const pending = entry.pending.filter((recipient) => !blocked.has(recipient));
        if (round.length === 0) round.push({ ...entry, pending, withheld });
        break;
      }
      if (withheld.length > 0) {
        for (const recipient of entry.pending) blocked.add(recipient);
        if (round.length === 0) passed.through = entry.id;
        continue;
      }
      if (round.length > 0 && bytes + entry.size > ROUND_BYTES) break;
      // What is blocked from here on must not be remembered, since the entries before it may have to go again.
      if (round.length === 0) blocked = new Set(blocked);
      round.push(entry);
      bytes += entry.size;
      // A destination that has been failing gets one message, as a probe.
      if (round.length === MAX_BATCH_ITEMS || [lane, ...entry.pending].some((held) => holds.on(held))) break;
    }
    return round.flatMap((entry) => {
      const outgoing = outbox.message(entry.id);
      // One whose deadline has passed is left for the alarm to bounce.
      return outgoing && (outgoing.deadline ?? Number.POSITIVE_INFINITY) > now ? [{ ...entry, ...outgoing }] : [];
    });
  }
}
