/** When to try a destination again (ATP §7.1.3). Times are in milliseconds. */
import { HOUR, MINUTE, SECOND } from "../time.ts";

export const RETRY_PERIOD = 48 * HOUR;
/** The longest wait that a peer can ask for. */
export const MAX_RETRY_AFTER = HOUR;

/** Refusals that may pass: for how long each is retried before the mail bounces, and the longest wait between tries. */
export const PATIENCE = {
  /** The peer refuses our key or policy, and DNS or a cache may lag. */
  key: { period: 15 * MINUTE, maxWait: MINUTE },
  /** The peer refuses the timestamp. Each try is signed afresh. */
  clock: { period: HOUR, maxWait: MINUTE },
  /** The server does not host the domain, or DNS no longer names one, as during a move. */
  hosting: { period: HOUR, maxWait: 5 * MINUTE },
  /** Something that does not speak ATP answers in the peer's place. */
  foreign: { period: 6 * HOUR, maxWait: 10 * MINUTE },
};

export type PassingCause = keyof typeof PATIENCE;

/**
 * Doubles from one second to one hour. Jitter only shortens the wait, so no hour passes without a try.
 * @param random From 0 to 1.
 */
export function backoff(failures: number, random: number): number {
  return Math.round(Math.min(SECOND * 2 ** Math.min(failures - 1, 12), HOUR) * (1 - random / 4));
}

/** Reads Retry-After, as seconds or as a date, into seconds, up to `MAX_RETRY_AFTER`. */
export function parseRetryAfter(header: string | null, now: number): number | undefined {
  // Every HTTP date has a time of day. Without one, Date.parse would read "3600.0" as a year.
  if (!header || !/^\s*\d+\s*$|\d\d:\d\d:\d\d/.test(header)) return undefined;
  const seconds = /^\s*\d+\s*$/.test(header) ? Number(header) : (Date.parse(header) - now) / SECOND;
  return seconds > 0 ? Math.min(Math.ceil(seconds), MAX_RETRY_AFTER / SECOND) : undefined;
}
