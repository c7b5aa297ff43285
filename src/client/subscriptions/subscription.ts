/** A subscription from the subscriber's side (ATP §7.3.2): it renews itself for as long as it is read. */
import type { Address } from "../../atp/address.ts";
import { isObject, type Json, type JsonObject } from "../../atp/json.ts";
import { sha256, toHex, utf8 } from "../../bytes.ts";
import { messageOf } from "../../errors.ts";
import { SECOND } from "../../time.ts";
import { describe } from "../account.ts";
import { addressOf } from "../address.ts";
import { optionsOf } from "../arguments.ts";
import { AgentpostError, hasCode } from "../error.ts";
import { iterate } from "../mailbox/iterate.ts";
import { Intake, type IntakeParts } from "../mailbox/leases/intake.ts";
import { PAGE_SIZE } from "../mailbox/routes.ts";
import type { Acknowledgeable, Delivery, Envelope, Message } from "../message.ts";
import type { Sealer } from "../sealer.ts";
import type { Requester } from "../sending/requester.ts";
import { onAbort, sleep } from "../transport/abort.ts";
import { toJson } from "../transport/json.ts";
import type { Abortable } from "../transport/transport.ts";
import { sendControl, unsubscribe } from "./control.ts";

export interface SubscribeOptions extends Abortable {
  /** Default: every type. */
  eventTypes?: string[] | undefined;
  /** Fields of `data`, each with a value or a comparison such as `">=10"`. */
  filter?: JsonObject | undefined;
  /** Default: derived from the types and the filter, so that the next run of a program resumes this subscription. */
  id?: string | undefined;
  /** Seconds for which events keep coming while nothing renews. Default 3600. */
  ttl?: number | undefined;
  /** Seconds to wait for the publisher's confirmation. Default 30. */
  timeout?: number | undefined;
}

export interface AgentEvent<Data = Json> extends Message {
  eventType: string;
  sequence: number;
  data: Data;
}

const ENDED = "subscription_ended";
/** A timer stands still while a laptop sleeps, so the clock is read at least this often. */
const CLOCK_CHECK = 10 * SECOND;
const RENEWAL_RETRY = 5 * SECOND;

export async function defaultSubscriptionId({ eventTypes = [], filter = {} }: SubscribeOptions): Promise<string> {
  const fields = Object.entries(filter).sort(([a], [b]) => (a < b ? -1 : 1));
  return `sub-${toHex((await sha256(utf8(JSON.stringify([eventTypes.toSorted(), fields])))).subarray(0, 8))}`;
}

interface Parts extends IntakeParts {
  requester: Requester;
  sealer: Sealer;
  worker: string;
}

export class Subscription<Data = Json> implements AsyncIterable<Acknowledgeable<AgentEvent<Data>>> {
  readonly id: string;
  readonly publisher: string;
  readonly #parts: Parts;
  readonly #options: SubscribeOptions;
  readonly #intake: Intake;
  readonly #renewing = new AbortController();
  readonly #release: () => void;
  #renewAt = 0;
  #resumed = false;
  /** The mailbox's last id when the publisher first confirmed. */
  #confirmedAt = 0;
  #iterating = false;

  private constructor(parts: Parts, publisher: Address, id: string, options: SubscribeOptions) {
    this.id = id;
    this.publisher = publisher.text;
    this.#parts = parts;
    this.#options = options;
    const isOurs = ({ type, from, payload }: Envelope): boolean =>
      type === "event" && payload.subscription_id === id && addressOf(from).mailbox === publisher.mailbox;
    // Before the request goes out, so that no event can arrive first and fall to the inbox.
    this.#intake = new Intake(parts, {
      terms: {
        worker: parts.worker,
        subscription: { publisher: publisher.mailbox, id },
        order: "mailbox",
        max_deliveries: null,
      },
      interest: { key: `${publisher.mailbox} ${id}`, takes: isOurs },
      prefetch: () => PAGE_SIZE,
      signal: options.signal,
    });
    this.#release = onAbort(options.signal, () => void this.close());
  }

  static async open<Data>(parts: Parts, publisher: string, options: SubscribeOptions): Promise<Subscription<Data>> {
    toJson(options.filter, "filter");
    const id = options.id ?? (await defaultSubscriptionId(options));
    options.signal?.throwIfAborted();
    const subscription = new Subscription<Data>(parts, addressOf(publisher), id, options);
    try {
      const { signal } = options;
      subscription.#resumed = await subscription.#subscribe(signal);
      subscription.#confirmedAt = await subscription.#lastMailboxId(signal);
    } catch (error) {
      await subscription.close();
      throw error;
    }
    void subscription.#keepRenewed();
    return subscription;
  }

  /** Whether the publisher still had it from an earlier run. If not, what was published meanwhile will not come. */
  get resumed(): boolean {
    return this.#resumed;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Acknowledgeable<AgentEvent<Data>>, void, undefined> {
    this.#iterating = true;
    try {
      for await (const event of iterate(this.#intake, (delivery) => this.#present(delivery))) {
        if (event.eventType !== ENDED) yield event;
        else this.#onEnded(event);
      }
    } finally {
      this.#iterating = false;
      await this.close();
    }
  }

  /** Ends the subscription at the publisher. A loop over it gets the events that have arrived, and then ends. */
  async unsubscribe(options?: Abortable): Promise<void> {
    const { signal } = optionsOf(options);
    this.#renewing.abort();
    await unsubscribe(this.#parts.requester, this.publisher, this.id, { signal });
    if (this.#iterating) this.#intake.drain();
    else await this.close();
  }

  /** Stops reading and renewing. Until the `ttl` runs out, events gather in the mailbox for the next run. */
  async close(): Promise<void> {
    this.#renewing.abort();
    this.#release();
    if (this.#iterating) this.#intake.stop();
    else await this.#intake.close();
  }

  async #lastMailboxId(signal: AbortSignal | undefined): Promise<number> {
    return (await describe(this.#parts.transport, { signal })).mailbox.last_id;
  }

  async #present(delivery: Delivery): Promise<AgentEvent<Data>> {
    const { message } = await this.#parts.sealer.open(delivery);
    const { event_type, sequence_number, data = null } = message.payload;
    return { ...message, eventType: String(event_type), sequence: Number(sequence_number), data: data as Data };
  }

  /** Gives whether the publisher still had the subscription. */
  async #subscribe(signal: AbortSignal | undefined): Promise<boolean> {
    const { eventTypes, filter, ttl, timeout } = this.#options;
    const request = { action: "subscribe", subscription_id: this.id, event_types: eventTypes, filter, ttl };
    const asked = Date.now();
    const granted = await sendControl(this.#parts.requester, this.publisher, request, { timeout, signal });
    const seconds = typeof granted.ttl === "number" ? granted.ttl : (ttl ?? 3600);
    this.#renewAt = asked + (Math.max(seconds, 1) * SECOND) / 2;
    return granted.renewed !== false;
  }

  async #keepRenewed(): Promise<void> {
    const { signal } = this.#renewing;
    while (!signal.aborted) {
      try {
        if (Date.now() < this.#renewAt) await sleep(Math.min(this.#renewAt - Date.now(), CLOCK_CHECK), signal);
        else if (!(await this.#subscribe(signal))) this.#report("SUBSCRIPTION_LAPSED", "had lapsed, and is made anew");
      } catch (error) {
        if (signal.aborted) return;
        if (!isTemporary(error)) return this.#intake.fail(error);
        this.#report("RENEWAL_FAILED", `is not renewed yet. ${messageOf(error)} Trying again`);
        this.#renewAt = Date.now() + Math.max(RENEWAL_RETRY, (error.retryAfter ?? 0) * SECOND);
      }
    }
  }

  /** A notice that precedes our confirmation is about an earlier run's subscription. */
  #onEnded({ id, data, ack }: Acknowledgeable<AgentEvent<Data>>): void {
    if (this.#renewing.signal.aborted) return;
    const reason = String(isObject(data) ? data.reason : data);
    if (id <= this.#confirmedAt) {
      this.#renewAt = 0;
      this.#report("SUBSCRIPTION_LAPSED", `had ended (${reason}), so events may have been missed`);
      return;
    }
    ack();
    throw new AgentpostError("SUBSCRIPTION_ENDED", `${this.publisher} ended the subscription: ${reason}.`);
  }

  #report(code: string, what: string): void {
    this.#parts.report(new AgentpostError(code, `The subscription to ${this.publisher} ${what}.`));
  }
}

function isTemporary(error: unknown): error is AgentpostError {
  if (hasCode(error, "DEADLINE_EXCEEDED", "DELIVERY_EXPIRED")) return true;
  return error instanceof AgentpostError && error.temporary;
}
