/** The selectors of the provider's own keys. */
import type { Setup } from "../claim/claim.ts";
import { type DomainKey, isInUse } from "./table.ts";

export function ownSelector(serial: number): string {
  return `ap${serial}`;
}

export function isOwnSelector(selector: string): boolean {
  return /^ap\d+$/.test(selector);
}

/** CNAMEs are set once, so their selectors go round: the active key, the next, and two that have stopped. */
export const ALIASED_SELECTORS = [1, 2, 3, 4].map(ownSelector);

/** Direct records never use a selector twice. CNAMEs take an empty one, or else the one that has rested longest. */
export function nextSelector(setup: Setup, keys: DomainKey[]): string {
  const fresh = ownSelector((keys.at(-1)?.id ?? 0) + 1);
  if (setup === "direct") return fresh;
  const latest = new Map(keys.map((key) => [key.selector, key]));
  const rested = ALIASED_SELECTORS.flatMap((selector) => latest.get(selector) ?? [])
    .filter((key) => !isInUse(key))
    .sort(
      (one, other) => Number(one.listed) - Number(other.listed) || one.changedAt - other.changedAt || one.id - other.id,
    );
  return ALIASED_SELECTORS.find((selector) => !latest.has(selector)) ?? rested[0]?.selector ?? fresh;
}
