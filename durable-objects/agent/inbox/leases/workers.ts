/** What is known of the workers that have given their names. It is kept in memory, and to forget it is always safe. */
import { ExpiringCache } from "../../../../src/expiring-cache.ts";

/** A time, and a number that orders the calls of one millisecond. */
type Moment = [time: number, call: number];

function isAfter([time, call]: Moment, [otherTime, otherCall]: Moment): boolean {
  return time === otherTime ? call > otherCall : time > otherTime;
}

export class Workers {
  /** The one that gets no new work, so that it can take a message alone. */
  emptying: string | undefined;
  readonly #heard = new ExpiringCache<string, { first: Moment; last: Moment }>(2000);
  #calls = 0;

  /** @param since It has been connected from this time, which outlasts our memory of its calls. */
  hear(worker: string | undefined, since = Date.now()): void {
    if (worker === undefined) return;
    const call = ++this.#calls;
    this.#heard.set(worker, { first: this.#heard.get(worker, 0)?.first ?? [since, call], last: [Date.now(), call] });
  }

  /** A process that has crashed is never heard from after the one that replaces it. */
  isAlive(worker: string, asker: string): boolean {
    const [last, first] = [this.#heard.get(worker, 0)?.last, this.#heard.get(asker, 0)?.first];
    return last !== undefined && first !== undefined && isAfter(last, first);
  }
}
