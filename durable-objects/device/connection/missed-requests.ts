/**
 * Knows which of our unanswered requests a restart of the device has wiped out. Nothing else loses one: a WebSocket
 * delivers it or closes, and a gateway repeats it until the device acknowledges it, and then tells us so.
 */

interface Watched {
  /** Until then the gateway still holds it, and will deliver it to the restarted device. */
  isAcknowledged: boolean;
  onMissed(): void;
}

export class MissedRequests {
  /** By token. */
  readonly #watched = new Map<string, Watched>();

  watch(token: string, onMissed: () => void): void {
    this.#watched.set(token, { isAcknowledged: false, onMissed });
  }

  /** The request has been answered or given up. */
  forget(token: string): void {
    this.#watched.delete(token);
  }

  onAcknowledged(token: string): void {
    const watched = this.#watched.get(token);
    if (watched) watched.isAcknowledged = true;
  }

  onRestart(): void {
    for (const [token, { isAcknowledged, onMissed }] of [...this.#watched]) {
      if (!isAcknowledged) continue;
      this.forget(token);
      onMissed();
    }
  }
}
