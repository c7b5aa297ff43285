/**
 * A limit on messages a minute that parties share. Shares go by recent use, which fades by the minute. While the
 * limit's bucket is nearly full nobody is short, so a party may then pass its share.
 */
import { Refusal } from "../errors.ts";
import { ExpiringCache } from "../expiring-cache.ts";
import { MINUTE, SECOND } from "../time.ts";
import { isOwn, isSmallParties, type Party } from "./parties.ts";
import { RateBuckets } from "./rate.ts";
import { FRACTION, shareOf } from "./shares.ts";

const MAX_PARTIES = 2000;
const LONGEST_WAIT = 60;
/** The part of the bucket that anyone may spend. */
const FREE_FOR_ALL = 1 / 8;
const BUCKET = "all";

/** Under a steady rate, `messages` settles at the number that come in a minute. */
interface Use {
  messages: number;
  at: number;
}

export interface Wait {
  /** Seconds. */
  wait: number;
  /** It is the party's share that is full, and not the limit. */
  ofShare: boolean;
}

const UNUSED: Use = { messages: 0, at: 0 };

function faded({ messages, at }: Use, now: number): number {
  return messages * Math.exp(-Math.max(0, now - at) / MINUTE);
}

function added(use: Use, messages: number, now: number): Use {
  return { messages: faded(use, now) + messages, at: now };
}

export class SharedRate {
  /** What the tenant has said that one outsider may have in a minute, if it has. */
  promised = 0;
  readonly #outsiderFraction: number;
  readonly #byParty = new ExpiringCache<Party, Use>(MAX_PARTIES);
  readonly #bucket = new RateBuckets();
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
    const fraction = isOwn(party) ? FRACTION.own : this.#outsiderFraction;
    return shareOf(perMinute, occupancy, isOwn(party), isSmallParties(party) ? 1 : fraction, this.promised);
  }

  #roomInShare(party: Party, perMinute: number, now: number): number {
    return Math.max(0, Math.round(this.#share(party, perMinute, now) - this.usedBy(party, now)));
  }

  #roomFor(party: Party, perMinute: number, now: number): number {
    const free = Math.floor(perMinute * FREE_FOR_ALL - this.#bucket.spent(BUCKET, perMinute, now));
    return Math.max(free, this.#roomInShare(party, perMinute, now));
  }

  /**
   * The seconds until the party may send one, if nobody sends meanwhile: 0 if it may now.
   * @param party Undefined if only the limit itself applies.
   */
  wait(party: Party | undefined, perMinute: number, now: number): Wait {
    const wait = this.#bucket.wait(BUCKET, perMinute, now);
    if (wait > 0 || party === undefined) return { wait, ofShare: false };
    let seconds = 0;
    while (seconds < LONGEST_WAIT && this.#roomFor(party, perMinute, now + seconds * SECOND) === 0)
      seconds = Math.ceil(1.5 * seconds) || 1;
    return { wait: Math.min(seconds, LONGEST_WAIT), ofShare: seconds > 0 };
  }

  /** Call it when there is no wait. Takes one message, or up to `wanted`, and says how many. */
  take(party: Party, perMinute: number, now: number, wanted = 1): number {
    const inShare = this.#roomInShare(party, perMinute, now);
    const most = wanted > 1 ? Math.min(wanted, this.#roomFor(party, perMinute, now)) : 1;
    const taken = this.#bucket.take(BUCKET, perMinute, now, most);
    // What nobody else wanted is not held against the party, and does not shrink the others' shares.
    const counted = Math.min(taken, inShare);
    this.#byParty.set(party, added(this.#byParty.get(party, now) ?? UNUSED, counted, now));
    this.#total = added(this.#total, counted, now);
    if (!isOwn(party)) this.#outside = added(this.#outside, counted, now);
    return taken;
  }
}

/** @param what Completes "the limit of N a minute on ...". */
export function shareRateLimited(share: string, perMinute: number, what: string, wait: number): Refusal {
  const detail = `The share of ${share} in the limit of ${perMinute} a minute on ${what} is full. Try again in ${wait} s.`;
  return new Refusal("RATE_LIMITED", detail, { retry_after: wait, share });
}
