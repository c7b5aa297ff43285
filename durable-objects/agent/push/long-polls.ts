/** Wakes the Workers that hold a long poll or an SSE stream for this mailbox. */
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";

type Parts = Pick<Core, "watchers" | "mailbox">;

export class LongPolls implements Feature {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** A watcher needs no credential, since all that it hears is an id. */
  watch(): WebSocket {
    return this.#parts.watchers.accept(this.#parts.mailbox.lastId);
  }

  onMail(): void {
    this.#parts.watchers.announce(this.#parts.mailbox.lastId);
  }
}
