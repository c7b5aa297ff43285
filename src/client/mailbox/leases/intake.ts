/** Leases messages for one loop: as many as it can begin now, and as many more as it wants in stock. */
import type { MailKind, Order } from "../../../provider/lease-terms.ts";
import { MAX_AT_ONCE } from "../../../provider/lease-terms.ts";
import { onAbort } from "../../transport/abort.ts";
import { letOthersRun } from "../../transport/yield.ts";
import type { Claim, Claims, Interest } from "../claims.ts";
import type { OwnResponses } from "../own-responses.ts";
import type { Leased } from "../routes.ts";
import { type Job, Keeper, type KeeperParts } from "./keeper.ts";

/** The fields of a request for leases that are the same each time. */
interface Terms {
  worker: string;
  types?: readonly MailKind[];
  subscription?: { publisher: string; id: string };
  order: Order;
  max_deliveries: number | null;
}

export interface IntakeParts extends KeeperParts {
  claims: Claims;
  responses: OwnResponses;
}

export interface IntakeOptions {
  terms: Terms;
  interest: Interest;
  /** How many to lease before anyone asks for them. */
  prefetch(): number;
  onStocked?(): void;
  /** Nothing waits for each of its messages, so under load they may gather for a moment. */
  isStream?: boolean;
  signal: AbortSignal | undefined;
}

interface Taker {
  resolve(job: Job | undefined): void;
  reject(error: unknown): void;
}

export class Intake {
  readonly #parts: IntakeParts;
  readonly #options: IntakeOptions;
  readonly #claim: Claim;
  readonly #release: () => void;
  readonly #stock: Job[] = [];
  readonly #takers: Taker[] = [];
  /** Made when the first message is asked for. */
  #keeper: Keeper | undefined;
  #filling: Promise<void> | undefined;
  /** The request whose answer has not come. Asked again under the same name, it gives the same messages. */
  #attempt: string | undefined;
  #call = new AbortController();
  #hasConnected = false;
  #last = { count: 0, limit: 0 };
  #state: "open" | "draining" | "drained" | "stopped" = "open";
  #failure: { error: unknown } | undefined;
  #closing: Promise<void> | undefined;

  constructor(parts: IntakeParts, options: IntakeOptions) {
    this.#parts = parts;
    this.#options = options;
    this.#claim = parts.claims.add(options.interest, () => (this.#claim.isActive() ? this.#fill() : this.#pause()));
    this.#release = onAbort(options.signal, () => this.stop());
  }

  /** How many it has leased that nobody has begun. */
  get stocked(): number {
    return this.#stock.length;
  }

  /** The next message, or nothing once it has stopped or drained. */
  async next(): Promise<Job | undefined> {
    const behind = this.#keeper?.catchUp();
    if (behind) await behind;
    const { worker, order } = this.#options.terms;
    if (this.#state !== "stopped")
      this.#keeper ??= new Keeper(this.#parts, {
        worker,
        showsLife: order === "worker",
        onRefused: (error) => this.fail(error),
      });
    return new Promise((resolve, reject) => {
      this.#takers.push({ resolve, reject });
      this.#handOut();
      this.#fill();
    });
  }

  finish(job: Job): void {
    this.#keeper?.finish(job);
  }

  /** It counts as a delivery, and comes again after so many seconds. */
  retryAfter(job: Job, delay: number): void {
    this.#keeper?.release([job], { delay, count: true });
  }

  /** It counts as no delivery. */
  giveBack(job: Job): void {
    this.#keeper?.release([job], { count: false });
  }

  /** Lets other workers have what nobody here has begun. */
  giveBackStock(): void {
    this.#keeper?.release(this.#stock.splice(0), { count: false });
  }

  /** Ends after the mail that has arrived. */
  drain(): void {
    if (this.#state === "open") this.#state = "draining";
    this.#call.abort();
  }

  stop(): void {
    this.#state = "stopped";
    this.#pause();
    this.#keeper?.cancelAll();
    this.#handOut();
  }

  /** Stops, and makes `next` throw. */
  fail(error: unknown): void {
    if (this.#state !== "stopped") this.#failure = { error };
    this.stop();
  }

  /** Gives back what is not finished, and waits until the provider has been told. */
  close(): Promise<void> {
    this.#closing ??= (async (): Promise<void> => {
      this.stop();
      this.#release();
      await this.#filling;
      await this.#keeper?.close();
      this.#claim.end();
    })();
    return this.#closing;
  }

  #pause(): void {
    this.#call.abort();
    this.#keeper?.release(this.#stock.splice(0), { attempt: this.#attempt, count: false });
    this.#attempt = undefined;
  }

  #handOut(): void {
    while (this.#takers.length > 0 && this.#stock.length > 0) {
      const job = this.#stock.shift() as Job;
      if (this.#keeper?.has(job)) this.#takers.shift()?.resolve(job);
    }
    if (this.#state !== "stopped" && this.#state !== "drained") return;
    for (const { resolve, reject } of this.#takers.splice(0)) {
      if (this.#failure) reject(this.#failure.error);
      else resolve(undefined);
    }
  }

  /** The stock is refilled when half of it is gone, so that one call brings many. */
  get #wanted(): number {
    if (this.#state === "stopped" || this.#state === "drained") return 0;
    const prefetch = this.#options.prefetch();
    if (this.#stock.length > prefetch / 2) return 0;
    const wanted = Math.min(this.#takers.length + prefetch - this.#stock.length, MAX_AT_ONCE);
    return wanted > 0 && this.#claim.isActive() ? wanted : 0;
  }

  #fill(): void {
    const keeper = this.#keeper;
    if (!keeper || this.#filling || this.#wanted === 0) return;
    this.#filling = this.#leaseOnce(keeper)
      .catch((error: unknown) => this.fail(error))
      .finally(() => {
        this.#filling = undefined;
        this.#fill();
      });
  }

  async #leaseOnce(keeper: Keeper): Promise<void> {
    await letOthersRun();
    if (this.#wanted === 0) return;
    this.#call = new AbortController();
    const { signal } = this.#call;
    const retries = { signal, ...(this.#hasConnected && { retryFor: Infinity }) };
    try {
      if (this.#options.isStream) await this.#parts.routes.letMailGather(this.#last.count, this.#last.limit, signal);
      await this.#parts.transport.retrying(() => this.#lease(keeper, signal), retries);
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }

  async #lease(keeper: Keeper, signal: AbortSignal): Promise<void> {
    const { link, routes } = this.#parts;
    await link.ready(signal);
    // Leases that ended with a socket are taken up again first, or this call would get the same messages.
    await keeper.extendDue();
    signal.throwIfAborted();
    this.#attempt ??= crypto.randomUUID();
    const { socket } = link;
    const isLast = this.#state === "draining";
    const limit = Math.max(1, this.#wanted);
    const fields = { ...this.#options.terms, limit, seconds: keeper.seconds, attempt: this.#attempt };
    const leased = await routes.lease(fields, this.#hasConnected && !isLast, { signal });
    const fresh = await this.#unhandled(leased);
    signal.throwIfAborted();
    this.#attempt = undefined;
    this.#hasConnected = true;
    this.#last = { count: leased.length, limit };
    this.#stock.push(...fresh.flatMap((message) => keeper.add(message, socket) ?? []));
    if (isLast && leased.length === 0) this.#state = "drained";
    this.#handOut();
    this.#options.onStocked?.();
  }

  /** One whose acknowledgement was lost, or is still on its way, is not handled twice. */
  async #unhandled(leased: Leased[]): Promise<Leased[]> {
    const { responses, acknowledger } = this.#parts;
    const handled = await Promise.all(leased.map((message) => responses.isHandled(message)));
    for (const [at, { id }] of leased.entries()) if (handled[at]) acknowledger.add(id);
    return leased.filter((_, at) => !handled[at]);
  }
}
