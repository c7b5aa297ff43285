/**
 * How every limit is shared out. A party may take only a part of the room that the others leave, so whatever they
 * do, some is left for the next. This is the dynamic threshold by which switches share their buffers.
 */
import type { Load } from "./load.ts";
import type { Party, PartyLoads } from "./parties.ts";

/** What outsiders together leave of a limit for the tenant's own agents. */
const RESERVE = 1 / 4;
/**
 * Of the room that is left to it, the part that one outsider may take. An own agent may instead go on until this
 * much of the limit is in use, and after that may take half of the room.
 */
export const FRACTION = { own: 7 / 8, outsiderOfAgent: 2 / 3, outsiderOfTenant: 1 / 4 };

/** How much of a limit is in use. */
export interface Occupancy {
  total: number;
  /** By all outsiders. */
  outside: number;
  /** By the party in question. */
  held: number;
}

export const VACANT: Occupancy = { total: 0, outside: 0, held: 0 };

export function occupancyOf(stores: PartyLoads[], party: Party, unit: keyof Load): Occupancy {
  const occupancy = { ...VACANT };
  for (const store of stores) {
    occupancy.total += store.total[unit];
    occupancy.outside += store.outside[unit];
    occupancy.held += store.of(party)[unit];
  }
  return occupancy;
}

/**
 * The most that a party may hold, what it holds now included.
 * @param promised What the tenant has said that one outsider may have. Room and fraction grow to give a lone one that.
 */
export function shareOf(
  limit: number,
  { total, outside, held }: Occupancy,
  own: boolean,
  fraction: number,
  promised = 0,
): number {
  const left = limit - (total - held);
  if (own) return Math.max(0, Math.ceil(Math.max(limit * fraction - (total - held), left / 2)));
  const alone = Math.min(promised, limit);
  const common = Math.max(limit - Math.floor(limit * RESERVE), alone);
  const leftByOutsiders = common - (outside - held);
  const ofPromise = alone > 0 ? Math.min(left, (alone * leftByOutsiders) / common) : 0;
  return Math.max(0, Math.ceil(Math.max(Math.min(left, leftByOutsiders) * fraction, ofPromise)));
}
