/** Shares out a tenant's storage. Its objects reserve a block at a time, which keeps Domain off a message's path. */
import type { Party } from "../../../src/provider/parties.ts";
import { isOwn, isSmallParties, smallParties } from "../../../src/provider/parties.ts";
import type { Occupancy } from "../../../src/provider/shares.ts";
import { FRACTION, occupancyOf, shareOf, VACANT } from "../../../src/provider/shares.ts";
import type {
  Block,
  Discard,
  StorageAnswer,
  StorageClaim,
  StorageRequest,
  WholeRequest,
} from "../../rpc/storage-request.ts";
import { bytesIn, withBlock } from "../../rpc/storage-request.ts";
import type { Reservations } from "./reservations.ts";

/** Of the room beyond a party's share, the part that answers to it may take. */
const ANSWER_OVERDRAFT = 1 / 8;

/** The occupancy as it will be once the holder's blocks have taken the place of its earlier ones. */
function occupancyWith(reservations: Reservations, holder: string, blocks: Block[], party: Party): Occupancy {
  const occupancy = occupancyOf([reservations.byParty], party, "bytes");
  const count = (some: Block[], sign: 1 | -1): void => {
    for (const [one, bytes] of some) {
      occupancy.total += sign * bytes;
      if (!isOwn(one)) occupancy.outside += sign * bytes;
      if (one === party) occupancy.held += sign * bytes;
    }
  };
  count(reservations.of(holder), -1);
  count(blocks, 1);
  return occupancy;
}

function shareFor({ party, bytes }: StorageClaim, occupancy: Occupancy, limit: number): number {
  const part = (fraction: number): number => shareOf(limit, occupancy, isOwn(party), fraction);
  if (isSmallParties(party)) return part(1);
  if (isOwn(party)) return part(FRACTION.own);
  // Under a small limit, an outsider can still send one large message while there is plenty of room.
  const oneMessage = occupancy.total <= limit / 2 ? Math.min(2 * bytes, part(FRACTION.outsiderOfAgent)) : 0;
  return Math.max(part(FRACTION.outsiderOfTenant), oneMessage);
}

/** The party that has most to discard gives way, unless the claimant holds more than that and so must do so itself. */
function whoDiscards({ discardable }: Reservations, claimant: Party, held: number): Discard | undefined {
  let [party, most] = [claimant, held];
  for (const [other, { total }] of discardable) if (total.bytes > most) [party, most] = [other, total.bytes];
  const agents = [...(discardable.get(party)?.byKey.keys() ?? [])];
  // At random, since one may find that all it has is still in use.
  const agent = agents[Math.floor(Math.random() * agents.length)];
  return agent === undefined ? undefined : { agent, party };
}

function takeFrom(reservations: Reservations, agent: string, { party, bytes }: StorageClaim): void {
  const less = ([one, size, discardable]: Block): Block => [one, one === party ? size - bytes : size, discardable];
  reservations.set(agent, reservations.of(agent).map(less));
}

/** Records what a holder has, and grows one of its blocks as near to what it wants as the party's share allows. */
export function reserveStorage(
  reservations: Reservations,
  holder: string,
  { blocks, claim }: StorageRequest,
  limit: number,
): StorageAnswer {
  if (!claim) {
    reservations.set(holder, blocks);
    return { granted: 0 };
  }
  const { party, needed, wanted, overdraft } = claim;
  const occupancy = occupancyWith(reservations, holder, withBlock(blocks, party, needed), party);
  const share = shareFor(claim, occupancy, limit);
  const beyond =
    overdraft?.kind === "answer" ? ANSWER_OVERDRAFT * (shareOf(limit, occupancy, isOwn(party), 1) - share) : 0;
  if (occupancy.held <= share + beyond || overdraft?.kind === "move") {
    if (overdraft?.kind === "move") takeFrom(reservations, overdraft.from, claim);
    // Past half of the limit or the share nothing is granted to spare, or idle agents could come to hold all of it.
    const spare = Math.min(wanted - needed, limit / 2 - occupancy.total, share / 2 - occupancy.held);
    const granted = needed + Math.max(0, Math.floor(spare));
    reservations.set(holder, withBlock(blocks, party, granted));
    return { granted };
  }
  reservations.set(holder, blocks);
  const tooLarge = claim.bytes > shareFor(claim, VACANT, limit);
  const discard = tooLarge ? undefined : whoDiscards(reservations, party, occupancy.held);
  return { shortage: { share: occupancy.total - claim.bytes >= limit ? undefined : share, tooLarge, discard } };
}

/** For an agent that still runs a release which does not count by party. Gives its whole reservation. */
export function reserveWhole(
  reservations: Reservations,
  holder: string,
  { needed, wanted, overdraw }: WholeRequest,
  limit: number,
): number {
  const party = smallParties(true);
  const blocks: Block[] = [[party, needed > 0 ? bytesIn(reservations.of(holder)) : wanted, 0]];
  const overdraft = overdraw ? ({ kind: "move", from: holder } as const) : undefined;
  const claim = needed > 0 ? { party, needed, wanted, bytes: 0, overdraft } : undefined;
  reserveStorage(reservations, holder, { blocks, claim }, limit);
  return bytesIn(reservations.of(holder));
}
