/** When a claim's records are published, and for how long they are then on their way into DNS. */
import { DAY, HOUR, SECOND } from "../../../src/time.ts";

/** The tenant's own zone, or this claim's part of the provider's. */
export type Zone = "own" | "mirror";

/** The last attempt to publish in one zone. */
export interface Attempt {
  /** Of the records that were tried. */
  digest: string;
  triedAt: number;
  failures: number;
  error?: string;
  /** When Cloudflare's rate limit lifts. */
  blockedUntil?: number;
}

/** Keeps one tenant's changes from using up the rate limit of the operator's token. */
export const SPACING = 15 * SECOND;
/** How long after a write the alarm checks DNS. */
export const PROPAGATION = 15 * SECOND;
/** How soon after a write a check that someone asks for may do so. */
const QUICK_PROPAGATION = 5 * SECOND;

/** Published records are left alone in a tenant's zone, and gone over daily in the provider's. */
export function nextAttemptAt(zone: Zone, last: Attempt | undefined, digest: string): number | undefined {
  if (!last) return 0;
  const { triedAt, failures, blockedUntil = 0 } = last;
  if (last.digest !== digest) return Math.max(triedAt + SPACING, blockedUntil);
  if (failures === 0) return zone === "mirror" ? triedAt + DAY : undefined;
  return Math.max(triedAt + Math.min(SPACING * 2 ** (failures - 1), HOUR), blockedUntil);
}

/** Whether a record made at that time is about to be published, or only just has been. */
export function isUnderWay(madeAt: number, last: Attempt | undefined): boolean {
  if (Date.now() - madeAt >= SPACING + PROPAGATION) return false;
  return !last || last.triedAt < madeAt || Date.now() - last.triedAt < QUICK_PROPAGATION;
}
