/** How long the fan-out waits for a party to make room. Meanwhile the publisher's events pile up, for everyone. */
import { ExpiringCache } from "../../../../src/expiring-cache.ts";
import type { Party } from "../../../../src/provider/parties.ts";
import { MINUTE, SECOND } from "../../../../src/time.ts";

/** Servers that keep up make room for a page in far less than this. */
const LONGEST_WAIT = 10 * SECOND;
/** For all of a party's waits, so that it gains little by taking events in a trickle or by subscribing again. */
const ALLOWANCE = 30 * SECOND;
/** An allowance that is spent grows back in this time. */
const RECOVERY = 5 * MINUTE;
const MAX_PARTIES = 1000;

interface Wait {
  party: Party;
  /** How much of the wait is the party's doing, from 0 to 1. */
  blame: number;
  since: number;
  chargedUntil: number;
}

export class Patience {
  /** When each party has its whole allowance again. */
  readonly #recoveredAt = new ExpiringCache<Party, number>(MAX_PARTIES);
  #wait: Wait | undefined;

  get waitingFor(): Party | undefined {
    return this.#wait?.party;
  }

  #charge(now: number): void {
    if (!this.#wait) return;
    const { party, blame, chargedUntil } = this.#wait;
    const cost = (Math.min(now - chargedUntil, LONGEST_WAIT) * blame * RECOVERY) / ALLOWANCE;
    this.#recoveredAt.set(party, Math.max(this.#recoveredAt.get(party, now) ?? 0, chargedUntil) + cost);
  }

  /** Begins a wait or goes on with it, and says whether it may. If not, the party has spent its allowance. */
  waitFor(party: Party, blame: number, now: number): boolean {
    this.#charge(now);
    const since = this.#wait?.since ?? now;
    const mayWait = now - since < LONGEST_WAIT && (this.#recoveredAt.get(party, now) ?? 0) < now + RECOVERY;
    this.#wait = mayWait ? { party, blame, since, chargedUntil: now } : undefined;
    if (!mayWait) this.#recoveredAt.set(party, now + RECOVERY);
    return mayWait;
  }

  endWait(now: number): void {
    this.#charge(now);
    this.#wait = undefined;
  }
}
