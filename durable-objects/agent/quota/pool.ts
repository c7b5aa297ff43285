/** The one check of a limit on size: is there room in it, and in this party's share of it? */
import type { Problem } from "../../../src/errors.ts";
import { type ErrorCode, Refusal } from "../../../src/errors.ts";
import type { Load } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { isOwn, type PartyLoads } from "../../../src/provider/parties.ts";
import type { Occupancy } from "../../../src/provider/shares.ts";
import { FRACTION, occupancyOf, shareOf, VACANT } from "../../../src/provider/shares.ts";

/** An outsider that is alone may have all of so few messages. */
const TOO_FEW_TO_DIVIDE = 5;
/** A limit of this many messages or fewer is meant as a number, and is not divided among own agents. */
const UNDIVIDED_COUNT = 100;
const UNITS = ["messages", "bytes"] as const;

/** A limit, and what counts against it. */
export interface Pool {
  /** As a sentence calls it: "the mailbox of bob@example.com". */
  name: string;
  code: ErrorCode;
  /** Seconds, if waiting can help. */
  retryAfter?: number;
  stores: PartyLoads[];
  limit: Partial<Load>;
  /** For one outsider, however much room there is. */
  cap?: Partial<Load>;
  /** For an outsider that is alone, because the tenant has set its cap. */
  promised?: Load;
  /** What it holds, if not messages. */
  items?: string;
}

export interface Applicant {
  party: Party;
  /** As people read it. */
  name: string;
}

function shareIn({ cap, promised }: Pool, limit: number, party: Party, unit: keyof Load, occupancy: Occupancy): number {
  if (isOwn(party))
    return shareOf(limit, occupancy, true, unit === "messages" && limit <= UNDIVIDED_COUNT ? 1 : FRACTION.own);
  const isUndivided = unit === "messages" && limit <= TOO_FEW_TO_DIVIDE && occupancy.held === occupancy.total;
  return Math.min(
    cap?.[unit] ?? limit,
    isUndivided ? limit : shareOf(limit, occupancy, false, FRACTION.outsiderOfAgent, promised?.[unit]),
  );
}

export function checkPool(pool: Pool, { party, name }: Applicant, load: Load): void {
  const refusal = (detail: string, more: Pick<Problem, "share" | "too_large"> = {}): Refusal =>
    new Refusal(pool.code, detail, { ...(pool.retryAfter && { retry_after: pool.retryAfter }), ...more });
  for (const unit of UNITS) {
    const limit = pool.limit[unit];
    if (limit === undefined) continue;
    const occupancy = occupancyOf(pool.stores, party, unit);
    const share = shareIn(pool, limit, party, unit, occupancy);
    if (occupancy.held + load[unit] <= share) continue;
    const most = shareIn(pool, limit, party, unit, VACANT);
    const units = unit === "messages" ? (pool.items ?? unit) : unit;
    if (load[unit] > most) {
      const detail = `This takes ${load[unit]} ${units}, and the share of ${name} in ${pool.name} is at most ${most} of its ${limit}.`;
      throw refusal(detail, { share: name, too_large: true });
    }
    if (occupancy.total + load[unit] > limit && occupancy.held < occupancy.total) {
      throw refusal(`The limit of ${limit} ${units} on ${pool.name} is reached. Try again later.`);
    }
    throw refusal(
      `The share of ${name} in ${pool.name} is full, at ${share} of its ${limit} ${units}. Try again later.`,
      {
        share: name,
      },
    );
  }
}
