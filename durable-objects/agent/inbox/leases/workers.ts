/** What is known of the workers that have given their names. It is kept in memory, and to forget it is always safe. */
import { ExpiringCache } from "../../../../src/expiring-cache.ts";

export class Workers {
  /** The one that gets no new work, so that it can take a message alone. */
  emptying: string | undefined;
  readonly #heard = new ExpiringCache<string, { first: number; last: number }>(2000);
  #calls = 0;

  hear(worker: string | undefined): void {
    if (worker === undefined) return;
    const last = ++this.#calls;
    this.#heard.set(worker, { first: this.#heard.get(worker, 0)?.first ?? last, last });
  }

  /** A process that has crashed is never heard from after the one that replaces it. */
  isAlive(worker: string, asker: string): boolean {
    return (this.#heard.get(worker, 0)?.last ?? 0) > (this.#heard.get(asker, 0)?.first ?? Number.POSITIVE_INFINITY);
  }
}
