/** Shares out a limit on messages a minute. It goes by each party's recent use, which fades by the minute. */
import { Refusal } from "../errors.ts";
import { ExpiringCache } from "../expiring-cache.ts";
import { MINUTE, SECOND } from "../time.ts";
import { isOwn, isSmallParties, type Party } from "./parties.ts";
import { ownFraction, shareOf } from "./shares.ts";

const MAX_PARTIES = 2000;
const LONGEST_WAIT = 60;

/** Under a steady rate, `messages` settles at the number that come in a minute. */
interface Use {
  messages: number;
  at: number;
}

const UNUSED: Use = { messages: 0, at: 0 };

function faded({ messages, at }: Use, now: number): number {
  return messages * Math.exp(-Math.max(0, now - at) / MINUTE);
}

function added(use: Use, messages: number, now: number): Use {
  return { messages: faded(use, now) + messages, at: now };
}

export class SharedRate {
  readonly #outsiderFraction: number;
  readonly #byParty = new ExpiringCache<Party, Use>(MAX_PARTIES);
  #total = UNUSED;
  #outside = UNUSED;

  constructor(outsiderFraction: number) {
    this.#outsiderFraction = outsiderFraction;
  }

  usedBy(party: Party, now: number): number {
    return faded(this.#byParty.get(party, now) ?? UNUSED, now);
  }

  #share(party: Party, perMinute: number, now: number): number {
    const occupancy = {
      total: faded(this.#total, now),
      outside: faded(this.#outside, now),
      held: this.usedBy(party, now),
    };
    const fraction = isOwn(party) ? ownFraction(perMinute, "messages") : this.#outsiderFraction;
    return shareOf(perMinute, occupancy, isOwn(party), isSmallParties(party) ? 1 : fraction);
  }

  /** How many more messages the party's share has room for. */
  roomFor(party: Party, perMinute: number, now: number): number {
    return Math.max(0, Math.round(this.#share(party, perMinute, now) - this.usedBy(party, now)));
  }

  /** The seconds until it has room for one, if nobody sends meanwhile: 0 if it has now. */
  wait(party: Party, perMinute: number, now: number): number {
    for (let seconds = 0; seconds < LONGEST_WAIT; seconds = Math.ceil(1.5 * seconds) || 1) {
      if (this.roomFor(party, perMinute, now + seconds * SECOND) > 0) return seconds;
    }
    return LONGEST_WAIT;
  }

  take(party: Party, now: number, messages = 1): void {
    this.#byParty.set(party, added(this.#byParty.get(party, now) ?? UNUSED, messages, now));
    this.#total = added(this.#total, messages, now);
    if (!isOwn(party)) this.#outside = added(this.#outside, messages, now);
  }
}

/** @param what Completes "the limit of N a minute on ...". */
export function shareRateLimited(share: string, perMinute: number, what: string, wait: number): Refusal {
  const detail = `The share of ${share} in the limit of ${perMinute} a minute on ${what} is full. Try again in ${wait} s.`;
  return new Refusal("RATE_LIMITED", detail, { retry_after: wait, share });
}
