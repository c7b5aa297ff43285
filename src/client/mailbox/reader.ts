/** The one reader of an agent's mailbox. It shares the mail out among `serve`, subscriptions and `inbox`. */
import { messageOf } from "../../errors.ts";
import { SECOND } from "../../time.ts";
import { describe } from "../account.ts";
import { AgentpostError, type OnError } from "../error.ts";
import type { Delivery } from "../message.ts";
import type { Transport } from "../transport/transport.ts";
import { Acknowledger } from "./acknowledger.ts";
import { Condition } from "./condition.ts";
import { Consumer, type Interest } from "./consumer.ts";
import { Cursor } from "./cursor.ts";
import type { OwnResponses } from "./own-responses.ts";
import { LONG_POLL, LONG_POLL_PATIENCE, PAGE_SIZE, type Page, readPage } from "./routes.ts";

/** A program that starts its consumers one after another has this long before mail counts as unhandled. */
const START_UP = 3 * SECOND;

export class Reader {
  readonly cursor = new Cursor();
  readonly changed = new Condition();
  /** Every message up to this id has been offered to the present consumers. */
  offeredThrough = -1;
  /** The last id when reading began. An earlier run may have handled the mail up to it. */
  backlogThrough = 0;
  readonly #transport: Transport;
  readonly #responses: OwnResponses;
  readonly #report: OnError;
  readonly #acknowledger: Acknowledger;
  readonly #consumers = new Set<Consumer>();
  #reading: AbortController | undefined;
  #connected = false;
  #warning: { id: number; timer: ReturnType<typeof setTimeout> } | undefined;

  constructor(transport: Transport, responses: OwnResponses, report: OnError) {
    this.#transport = transport;
    this.#responses = responses;
    this.#report = report;
    this.#acknowledger = new Acknowledger(transport, this.cursor);
  }

  join(interest: Interest, signal: AbortSignal | undefined): Consumer {
    const consumer = new Consumer(this, interest, signal);
    this.#consumers.add(consumer);
    this.#restart();
    return consumer;
  }

  async leave(consumer: Consumer): Promise<void> {
    this.#consumers.delete(consumer);
    this.#restart();
    const failure = await this.#acknowledger.flush();
    if (failure) {
      const detail = `Handled mail was not acknowledged, and will come again. ${messageOf(failure)}`;
      this.#report(new AgentpostError("NOT_ACKNOWLEDGED", detail, { cause: failure }));
    }
    await this.acknowledgeOwnResponses();
  }

  /** While there are consumers, reading does this. */
  async acknowledgeOwnResponses(): Promise<void> {
    if (this.#consumers.size === 0) await this.#responses.acknowledge();
  }

  settle(id: number): void {
    this.cursor.settle(id);
    void this.#acknowledger.flush();
  }

  /** When the consumers change, all the mail that none has begun on is shared out afresh, in order. */
  #restart(): void {
    this.#reading?.abort();
    if (this.#warning) clearTimeout(this.#warning.timer);
    this.#warning = undefined;
    this.offeredThrough = -1;
    for (const { queue } of this.#consumers) for (const { id } of queue.splice(0)) this.cursor.giveBack(id);
    this.changed.notifyAll();
    if (this.#consumers.size === 0) {
      this.#connected = false;
      return;
    }
    this.#reading = new AbortController();
    const { signal } = this.#reading;
    this.#read(signal).catch((error: unknown) => {
      if (!signal.aborted) for (const consumer of this.#consumers) consumer.fail(error);
    });
  }

  async #connect(signal: AbortSignal): Promise<void> {
    const { mailbox } = await describe(this.#transport, { signal });
    signal.throwIfAborted();
    this.#acknowledger.startAt(mailbox.acknowledged);
    this.backlogThrough = mailbox.last_id;
    this.#connected = true;
  }

  async #read(signal: AbortSignal): Promise<void> {
    if (!this.#connected) await this.#connect(signal);
    signal.throwIfAborted();
    for (let after = this.cursor.resumeAfter; ; ) {
      this.offeredThrough = after;
      this.changed.notifyAll();
      await this.changed.until(() => signal.aborted || this.#queued() < PAGE_SIZE);
      const query = { after_id: after, limit: PAGE_SIZE, wait: LONG_POLL };
      const page = await readPage(this.#transport, { query, signal, retryFor: Infinity, patience: LONG_POLL_PATIENCE });
      signal.throwIfAborted();
      this.#shareOut(after, page);
      after = page.lastId;
    }
  }

  #shareOut(after: number, page: Page): void {
    if (page.missed > 0) {
      const detail = `${page.missed} messages after id ${after} expired, or another reader acknowledged them.`;
      this.#report(new AgentpostError("MAIL_MISSED", detail));
    }
    const ids = page.deliveries.map(({ id }) => id);
    const untaken = this.cursor.read(after, page.lastId, ids);
    for (const delivery of page.deliveries) if (untaken.has(delivery.id)) this.#offer(delivery);
    void this.#acknowledger.flush();
  }

  #queued(): number {
    return [...this.#consumers].reduce((count, { queue }) => count + queue.length, 0);
  }

  #offer(delivery: Delivery): void {
    const { id, envelope } = delivery;
    this.cursor.take(id);
    if (this.#responses.isHandled(envelope)) this.settle(id);
    else if (!this.#responses.defer(envelope, () => this.#offer(delivery))) this.#enqueue(delivery);
  }

  /** Of two consumers that want the same mail, the newer takes over. */
  #enqueue(delivery: Delivery): void {
    const consumers = [...this.#consumers];
    const consumer =
      consumers.findLast(({ interest }) => interest !== "the rest" && interest(delivery.envelope)) ??
      consumers.findLast(({ interest }) => interest === "the rest");
    consumer?.queue.push(delivery);
    this.changed.notifyAll();
    if (consumer) return;
    this.cursor.giveBack(delivery.id);
    if (consumers.length > 0) this.#warnOfUnhandled(delivery);
  }

  /** Once, for the first such message, since that is the one at which the cursor stands. */
  #warnOfUnhandled({ id, envelope: { type, from, nonce } }: Delivery): void {
    if (this.#warning && this.cursor.isUntaken(this.#warning.id)) return;
    const detail = `Nothing here handles message ${id}, a ${type} from ${from}. It stays in the mailbox, and later mail stays unacknowledged behind it, until the inbox is read.`;
    const timer = setTimeout(() => this.#report(new AgentpostError("MAIL_UNHANDLED", detail, { nonce })), START_UP);
    this.#warning = { id, timer };
  }
}
