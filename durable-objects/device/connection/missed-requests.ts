/** Notices that the device is awake and has left a request of ours unanswered, as one that slept through it does. */

/** A gateway repeats what it holds when the device speaks. This is time for the answer, which saves a second copy. */
const GRACE = 250;

export interface MissWatch {
  /** The least time that the device is given to answer, however much else it says. */
  patience: number;
  onMissed(): void;
}

interface Watched extends MissWatch {
  sentAt: number;
  timer?: ReturnType<typeof setTimeout>;
}

export class MissedRequests {
  readonly #watched = new Set<Watched>();

  /** For a request that leaves now. Call the result when it is answered or given up. */
  watch(watch: MissWatch): () => void {
    const watched: Watched = { ...watch, sentAt: Date.now() };
    this.#watched.add(watched);
    return () => this.#forget(watched);
  }

  /** The device has made a verified request. */
  onRequest(): void {
    for (const watched of this.#watched) if (watched.timer === undefined) this.#countDown(watched);
  }

  /** The device is working through our requests, so the others may only be waiting their turn. */
  onResponse(): void {
    for (const watched of this.#watched) if (watched.timer !== undefined) this.#countDown(watched);
  }

  #countDown(watched: Watched): void {
    clearTimeout(watched.timer ?? null);
    const delay = Math.max(GRACE, watched.sentAt + watched.patience - Date.now());
    watched.timer = setTimeout(() => {
      this.#forget(watched);
      watched.onMissed();
    }, delay);
  }

  #forget(watched: Watched): void {
    clearTimeout(watched.timer ?? null);
    this.#watched.delete(watched);
  }
}
