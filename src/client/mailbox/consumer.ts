import type { Acknowledgeable, Delivery, Envelope } from "../message.ts";
import { onAbort } from "../transport/abort.ts";
import type { Condition } from "./condition.ts";
import type { Cursor } from "./cursor.ts";

export type Interest = ((envelope: Envelope) => boolean) | "the rest";

/** What a consumer uses of the reader that feeds it. */
interface Source {
  readonly cursor: Cursor;
  readonly changed: Condition;
  readonly offeredThrough: number;
  settle(id: number): void;
  leave(consumer: Consumer): Promise<void>;
}

/** One share of the mailbox. What it has not settled when it closes stays unacknowledged. */
export class Consumer {
  readonly interest: Interest;
  readonly queue: Delivery[] = [];
  readonly #reader: Source;
  readonly #begun = new Set<number>();
  readonly #release: () => void;
  #lastId = Infinity;
  #stopped = false;
  #failure: { error: unknown } | undefined;
  #closing: Promise<void> | undefined;

  constructor(reader: Source, interest: Interest, signal: AbortSignal | undefined) {
    this.#reader = reader;
    this.interest = interest;
    this.#release = onAbort(signal, () => this.stop());
  }

  /** The next message, or nothing once this consumer has stopped or has had its last. */
  async next(): Promise<Delivery | undefined> {
    const finished = (): boolean => this.#stopped || this.#reader.offeredThrough >= this.#lastId;
    // Another caller may take the message between the wake-up and this one's turn.
    while (this.queue.length === 0 && !finished()) {
      await this.#reader.changed.until(() => this.queue.length > 0 || finished());
    }
    if (this.#failure) throw this.#failure.error;
    const [delivery] = this.queue;
    if (this.#stopped || !delivery || delivery.id > this.#lastId) return undefined;
    this.queue.shift();
    this.#begun.add(delivery.id);
    this.#reader.changed.notifyAll();
    return delivery;
  }

  settle({ id }: Delivery): void {
    this.#begun.delete(id);
    this.#reader.settle(id);
  }

  endAfter(id: number): void {
    this.#lastId = id;
    this.#reader.changed.notifyAll();
  }

  stop(): void {
    this.#stopped = true;
    this.#reader.changed.notifyAll();
  }

  fail(error: unknown): void {
    if (!this.#stopped) this.#failure = { error };
    this.stop();
  }

  close(): Promise<void> {
    if (!this.#closing) {
      this.stop();
      this.#release();
      for (const id of this.#begun) this.#reader.cursor.giveBack(id);
      for (const { id } of this.queue.splice(0)) this.#reader.cursor.giveBack(id);
      this.#closing = this.#reader.leave(this);
    }
    return this.#closing;
  }

  /**
   * A loop that comes back for more has handled what it had. A generator cannot tell `break` from an exception, so
   * neither acknowledges.
   */
  async *iterate<Item extends object>(
    present: (delivery: Delivery) => Promise<Item>,
    settleEach = true,
  ): AsyncGenerator<Acknowledgeable<Item>, void, undefined> {
    try {
      for (let next = await this.next(); next; next = await this.next()) {
        const delivery = next;
        yield { ...(await present(delivery)), ack: () => this.settle(delivery) };
        if (settleEach) this.settle(delivery);
      }
    } finally {
      await this.close();
    }
  }
}
