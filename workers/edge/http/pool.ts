/** A number of bytes that the requests of an isolate share, so that no party can take all that is left of it. */
import { SECOND } from "../../../src/time.ts";

export interface Party {
  name: string;
  /** The part that it may hold of what other parties leave. Its first charge only has to fit. */
  share: number;
}

export interface Charge {
  bytes: number;
  parties: readonly Party[];
}

/** Cloudflare can cancel a request without running its `finally`. No request that we serve is quiet for this long. */
const LAPSE = 30 * SECOND;

export class Pool {
  readonly #size: number;
  /** By a symbol, since a request as the key would keep a cancelled request's body alive. */
  readonly #charges = new Map<symbol, Charge & { lapsesAt: number }>();

  constructor(size: number) {
    this.#size = size;
  }

  /**
   * Whether `holder` could have this charge in place of its present one.
   * @param tested The parties whose shares must allow it.
   */
  allows(holder: symbol, bytes: number, tested: readonly Party[]): boolean {
    const others = this.#chargesBesides(holder);
    const free = this.#size - sum(others);
    return (
      bytes <= free &&
      tested.every(({ name, share }) => {
        const held = sum(others.filter(({ parties }) => parties.some((party) => party.name === name)));
        return held === 0 || held + bytes <= share * (held + free);
      })
    );
  }

  charge(holder: symbol, charge: Charge): void {
    this.#charges.set(holder, { ...charge, lapsesAt: Date.now() + LAPSE });
  }

  release(holder: symbol): void {
    this.#charges.delete(holder);
  }

  #chargesBesides(holder: symbol): Charge[] {
    const now = Date.now();
    const others: Charge[] = [];
    for (const [key, charge] of this.#charges) {
      if (charge.lapsesAt <= now) this.#charges.delete(key);
      else if (key !== holder) others.push(charge);
    }
    return others;
  }
}

function sum(charges: Charge[]): number {
  return charges.reduce((total, { bytes }) => total + bytes, 0);
}
