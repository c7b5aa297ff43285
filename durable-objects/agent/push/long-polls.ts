/** Wakes the Workers that hold a long poll or an SSE stream for this mailbox. */
import { Watchers } from "../../network/watchers.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";

type Parts = Pick<Core, "object" | "mailbox">;

export class LongPolls implements Feature {
  readonly #mailbox: Parts["mailbox"];
  readonly #watchers: Watchers;

  constructor({ object, mailbox }: Parts) {
    this.#mailbox = mailbox;
    this.#watchers = new Watchers(object);
  }

  /** A watcher needs no credential, since all that it hears is an id. */
  watch(): WebSocket {
    return this.#watchers.accept(this.#mailbox.lastId);
  }

  onMail(): void {
    this.#watchers.announce(this.#mailbox.lastId);
  }

  onRevoked(): void {
    this.#watchers.dismiss();
  }
}
