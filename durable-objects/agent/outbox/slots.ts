/** Shares out the rounds that an agent may have under way to other domains. Registered domains take turns. */
import type { DomainName } from "../../../src/atp/address.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";

/** What a lane's round would be. */
export interface Kind {
  /** Outsiders caused all of the lane's mail. */
  forOutsiders: boolean;
  /** Its peer keeps not answering. */
  probe: boolean;
}

export interface Slot extends Kind {
  lane: DomainName;
  /** The lane's registered domain. */
  domain: string;
  /** Set by its holder once the round is slow, so that the next can start beside it. */
  stalled: boolean;
}

/** How many rounds of some sort there may be: in all, for outsiders, and to one registered domain. */
interface Bound {
  counts(round: Kind & Pick<Slot, "stalled">): boolean;
  all: number;
  outsiders: number;
  domain: number;
}

const BOUNDS: Bound[] = [
  // Bounds memory, at one round's megabyte each.
  { counts: () => true, all: 24, outsiders: 18, domain: 3 },
  // The platform lets six requests wait for an answer at once.
  { counts: ({ stalled }) => !stalled, all: 6, outsiders: 5, domain: 3 },
  { counts: ({ probe }) => probe, all: 3, outsiders: 2, domain: 1 },
];

/** The waiting lanes of one kind, by registered domain. */
interface Line extends Kind {
  lanes: Map<string, Set<DomainName>>;
}

export class Slots {
  readonly #held = new Set<Slot>();
  /** Apart, so that a kind with no room is passed over however many of it wait. */
  readonly #lines = new Set<Line>(
    [false, true].flatMap((forOutsiders) => [false, true].map((probe) => ({ forOutsiders, probe, lanes: new Map() }))),
  );

  /** A lane that already waits as this kind keeps its place. */
  request(lane: DomainName, { forOutsiders, probe }: Kind): void {
    const domain = registeredDomain(lane);
    for (const line of this.#lines) {
      const lanes = line.lanes.get(domain);
      if (line.forOutsiders === forOutsiders && line.probe === probe)
        line.lanes.set(domain, (lanes ?? new Set<DomainName>()).add(lane));
      else if (lanes?.delete(lane) && lanes.size === 0) line.lanes.delete(domain);
    }
  }

  /** @param domain Without it, whether any domain could have room. */
  #hasRoom({ forOutsiders, probe }: Kind, domain?: string): boolean {
    return BOUNDS.every((bound) => {
      if (!bound.counts({ forOutsiders, probe, stalled: false })) return true;
      const held = [...this.#held].filter(bound.counts);
      return (
        held.length < bound.all &&
        (!forOutsiders || held.filter((slot) => slot.forOutsiders).length < bound.outsiders) &&
        held.filter((slot) => slot.domain === domain).length < bound.domain
      );
    });
  }

  /** Gives a slot to the next lane that may have one. Its domain and its kind then go to the back. */
  grant(): Slot | undefined {
    for (const line of this.#lines) {
      if (line.lanes.size === 0 || !this.#hasRoom(line)) continue;
      for (const [domain, lanes] of line.lanes) {
        const [lane] = lanes;
        if (lane === undefined || !this.#hasRoom(line, domain)) continue;
        lanes.delete(lane);
        line.lanes.delete(domain);
        if (lanes.size > 0) line.lanes.set(domain, lanes);
        this.#lines.delete(line);
        this.#lines.add(line);
        const slot = { lane, domain, forOutsiders: line.forOutsiders, probe: line.probe, stalled: false };
        this.#held.add(slot);
        return slot;
      }
    }
    return undefined;
  }

  release(slot: Slot): void {
    this.#held.delete(slot);
  }
}
