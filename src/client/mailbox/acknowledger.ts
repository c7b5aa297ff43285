import type { Transport } from "../transport/transport.ts";
import type { Cursor } from "./cursor.ts";
import { acknowledge } from "./routes.ts";

/** Moves the provider's cursor up to ours. One call is under way at a time, and covers all that was settled before it. */
export class Acknowledger {
  readonly #transport: Transport;
  readonly #cursor: Cursor;
  #acknowledged = 0;
  #underWay: Promise<unknown> | undefined;

  constructor(transport: Transport, cursor: Cursor) {
    this.#transport = transport;
    this.#cursor = cursor;
  }

  /** Notes where the provider says that its cursor stands. */
  startAt(id: number): void {
    this.#cursor.acknowledged(id);
    this.#acknowledged = id;
  }

  /** Never rejects. Gives the failure, if any. */
  flush(): Promise<unknown> {
    if (this.#cursor.handledThrough > this.#acknowledged) this.#underWay ??= this.#catchUp();
    return this.#underWay ?? Promise.resolve();
  }

  async #catchUp(): Promise<unknown> {
    try {
      do {
        const through = this.#cursor.handledThrough;
        await acknowledge(this.#transport, through);
        this.#acknowledged = Math.max(this.#acknowledged, through);
      } while (this.#cursor.handledThrough > this.#acknowledged);
      return undefined;
    } catch (error) {
      return error;
    } finally {
      this.#underWay = undefined;
    }
  }
}
