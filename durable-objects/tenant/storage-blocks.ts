/** Sums up what an object stores as the blocks that its tenant's Domain keeps: one for each party that has much. */
import type { Limits } from "../../src/provider/limits.ts";
import type { Party } from "../../src/provider/parties.ts";
import { isOwn, isSmallParties, type PartyLoads, smallParties } from "../../src/provider/parties.ts";
import { occupancyOf } from "../../src/provider/shares.ts";
import type { Block } from "../rpc/storage-request.ts";

/** The most parties that one object counts apart. */
const MAX_PARTIES = 256;
/** The part of a tenant's storage that a party could fill by staying small at every agent. */
const UNSEEN = 1 / 32;

/** What an object stores, by party. */
export interface Stored {
  all: PartyLoads[];
  /** Those of `all` that can give way. */
  discardable: PartyLoads[];
}

/** A party with no more than this in one object shares a block with the others like it, and costs Domain nothing. */
export function smallBytes({ storage_bytes, agents }: Limits): number {
  return (storage_bytes * UNSEEN) / agents;
}

export function totalBytes(stores: PartyLoads[]): number {
  let bytes = 0;
  for (const store of stores) bytes += store.total.bytes;
  return bytes;
}

export function bytesOf(stores: PartyLoads[], party: Party): number {
  let bytes = 0;
  for (const store of stores) bytes += store.of(party).bytes;
  return bytes;
}

/** The bytes in use of a block, where the parties in `apart` have blocks of their own. */
export function usedOf(stores: PartyLoads[], block: Party, apart: Iterable<Party>): number {
  if (!isSmallParties(block)) return bytesOf(stores, block);
  const { total, outside } = occupancyOf(stores, block, "bytes");
  let bytes = isOwn(block) ? total - outside : outside;
  for (const party of apart) {
    if (isOwn(party) === isOwn(block) && !isSmallParties(party)) bytes -= bytesOf(stores, party);
  }
  return bytes;
}

/**
 * Exactly what is in use.
 * @param always Parties that have a block of their own, however little they hold.
 */
export function blocksInUse({ all, discardable }: Stored, small: number, always: Party[]): Block[] {
  const parties = new Set(all.flatMap((store) => [...store.byKey.keys()]));
  const largest = [...parties]
    .map((party) => ({ party, bytes: bytesOf(all, party) }))
    .filter(({ party, bytes }) => bytes > small && !isSmallParties(party))
    .sort((one, other) => other.bytes - one.bytes)
    .slice(0, MAX_PARTIES);
  const apart = new Set([...largest.map(({ party }) => party), ...always, smallParties(true), smallParties(false)]);
  return [...apart].map((party) => [party, usedOf(all, party, apart), bytesOf(discardable, party)]);
}
