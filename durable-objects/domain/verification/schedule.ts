/** How often DNS is checked: hourly once all is in place, and otherwise less often the longer a change is awaited. */
import { DAY, earliest, HOUR, SECOND } from "../../../src/time.ts";
import type { Claim } from "../claim/claim.ts";
import type { CheckRow } from "../dns/check-state.ts";
import { readyAt } from "../keys/states.ts";
import type { KeyTable } from "../keys/table.ts";

const SHORTEST_WAIT = 15 * SECOND;
/** The wait between checks, as a share of the time waited so far. */
const BACKOFF = 0.2;

export function nextCheckAt(
  { standing }: Claim,
  keys: KeyTable,
  { waitingSince, doubt }: CheckRow,
  now: number,
): number {
  const active = standing === "active";
  const pending = keys.list().filter(({ state }) => state === "pending");
  const settled = active && !doubt && pending.length === 0 && typeof keys.own("active")?.shownAt === "number";
  const backoff = Math.max((now - waitingSince) * BACKOFF, SHORTEST_WAIT);
  const wait = settled ? HOUR : Math.min(backoff, active ? HOUR : DAY);
  const deadlines = [doubt?.until, ...pending.map(readyAt)].filter((time) => time !== undefined && time > now);
  return Math.round(earliest([now + wait, ...deadlines]) ?? now + wait);
}
