/** A number of bytes that the requests of an isolate share, so that no party can take all that is left of it. */
import { SECOND } from "../../../src/time.ts";

export interface Party {
  key: string;
  /** As a refusal names it. */
  name: string;
  /** The part that it may hold of what other parties leave. Its first charge only has to fit. */
  share: number;
}

export interface Charge {
  bytes: number;
  parties: readonly Party[];
  /** Set while the request makes no fair progress. It runs in another request, so it may only change memory. */
  giveWay?: (() => void) | undefined;
}

/** The party whose share is full, unless it is the pool itself. */
export interface Shortage {
  party?: Party;
}

type Held = Charge & { holder: symbol; lapsesAt: number };

/** Cloudflare can cancel a request without running its `finally`. No request that we serve is quiet for this long. */
const LAPSE = 30 * SECOND;

export class Pool {
  readonly #size: number;
  /** By a symbol, since a request as the key would keep a cancelled request's body alive. */
  readonly #charges = new Map<symbol, Held>();

  constructor(size: number) {
    this.#size = size;
  }

  /**
   * What keeps `holder` from having this charge in place of its present one, even if stalled requests give way.
   * @param tested The parties whose shares must allow it.
   */
  shortageFor(holder: symbol, bytes: number, tested: readonly Party[]): Shortage | undefined {
    const staying = this.#chargesBesides(holder).filter(({ giveWay }) => !giveWay);
    return this.#shortageBeside(staying, bytes, tested);
  }

  /** The same, but if there is no shortage, stalled requests do give way until the charge fits, the largest first. */
  makeRoom(holder: symbol, bytes: number, tested: readonly Party[]): Shortage | undefined {
    const shortage = this.shortageFor(holder, bytes, tested);
    if (shortage) return shortage;
    const stalled = this.#chargesBesides(holder).filter(({ giveWay }) => giveWay);
    for (const charge of stalled.sort((one, other) => other.bytes - one.bytes)) {
      if (!this.#shortageBeside(this.#chargesBesides(holder), bytes, tested)) break;
      this.release(charge.holder);
      charge.giveWay?.();
    }
    return undefined;
  }

  #shortageBeside(others: Charge[], bytes: number, tested: readonly Party[]): Shortage | undefined {
    const free = this.#size - sum(others);
    const party = tested.find(({ key, share }) => {
      const held = sum(others.filter(({ parties }) => parties.some((one) => one.key === key)));
      return held > 0 && held + bytes > share * (held + free);
    });
    if (party) return { party };
    return bytes > free ? {} : undefined;
  }

  charge(holder: symbol, charge: Charge): void {
    this.#charges.set(holder, { ...charge, holder, lapsesAt: Date.now() + LAPSE });
  }

  release(holder: symbol): void {
    this.#charges.delete(holder);
  }

  #chargesBesides(holder: symbol): Held[] {
    const now = Date.now();
    const others: Held[] = [];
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
