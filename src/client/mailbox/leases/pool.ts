/** Runs a handler on leased messages, several at once, until it is stopped or something fails. */
import { DEFAULT_DELIVERIES, MAX_DELIVERIES } from "../../../provider/lease-terms.ts";
import type { Check } from "../../arguments.ts";
import { numberThat, optionsOf } from "../../arguments.ts";
import { Intake, type IntakeOptions, type IntakeParts } from "./intake.ts";
import type { Job } from "./keeper.ts";

/** Milliseconds. Only a loop whose handlers are this quick leases ahead, and it leases this much work. */
const QUICK = 20;
/** What it has leased ahead is given back if it would wait this long. */
const STALLED = 200;
const MAX_PREFETCH = 200;

const POOL_OPTIONS = {
  concurrency: numberThat("1 or more, and finite", (count) => count >= 1 && count < Infinity),
  maxDeliveries: numberThat(
    `a whole number from 1 to ${MAX_DELIVERIES}, or Infinity`,
    (count) => count === Infinity || (Number.isInteger(count) && count >= 1 && count <= MAX_DELIVERIES),
  ),
};

/** For `maxDeliveries`, null means never, as in the HTTP API. */
export function poolOptionsOf<Options extends { maxDeliveries?: number | null }>(
  given: Options | undefined,
  checks: { [Name in keyof Options]?: Check },
): Options & { maxDeliveries: number | null } {
  const checked = optionsOf(given, { ...POOL_OPTIONS, ...checks });
  const most = given?.maxDeliveries === null ? Infinity : (checked.maxDeliveries ?? DEFAULT_DELIVERIES);
  return { ...checked, maxDeliveries: most === Infinity ? null : most };
}

/**
 * Gives nothing when the message is handled, or the seconds after which it should come again. To throw ends the loop,
 * unless the job has been cancelled.
 * @param free Lets the next message begin before this one is finished.
 */
export type Work = (job: Job, free: () => void) => Promise<number | undefined>;

export interface PoolOptions extends Omit<IntakeOptions, "prefetch" | "onStocked"> {
  concurrency: number;
}

export class Pool {
  readonly #intake: Intake;
  readonly #concurrency: number;
  readonly #work: Work;
  readonly #running = new Set<Promise<void>>();
  readonly #failures: unknown[] = [];
  /** Milliseconds for which a message has lately taken a slot. */
  #pace = Infinity;
  #stallTimer: ReturnType<typeof setTimeout> | undefined;
  #begun = 0;

  constructor(parts: IntakeParts, { concurrency, ...options }: PoolOptions, work: Work) {
    this.#intake = new Intake(parts, {
      ...options,
      prefetch: () => this.#prefetch(),
      onStocked: () => this.#watchForStall(),
    });
    this.#concurrency = Math.floor(concurrency);
    this.#work = work;
  }

  async run(): Promise<void> {
    await Promise.all(
      Array.from({ length: this.#concurrency }, () => this.#slot().catch((error) => this.#fail(error))),
    );
    await Promise.all(this.#running);
    if (this.#stallTimer) clearTimeout(this.#stallTimer);
    await this.#intake.close();
    if (this.#failures.length > 0) throw this.#failures[0];
  }

  #prefetch(): number {
    return this.#pace < QUICK ? Math.min(Math.floor((this.#concurrency * QUICK) / this.#pace), MAX_PREFETCH) : 0;
  }

  #fail(error: unknown): void {
    this.#failures.push(error);
    this.#intake.stop();
  }

  async #slot(): Promise<void> {
    for (let job = await this.#intake.next(); job; job = await this.#intake.next()) {
      const began = performance.now();
      this.#begun++;
      await this.#begin(job);
      const took = Math.max(performance.now() - began, 0.01);
      this.#pace = 0.8 * Math.min(this.#pace, STALLED) + 0.2 * took;
      if (this.#intake.stocked * this.#pace > STALLED * this.#concurrency) this.#intake.giveBackStock();
    }
  }

  #watchForStall(): void {
    if (this.#stallTimer || this.#intake.stocked === 0) return;
    const begun = this.#begun;
    this.#stallTimer = setTimeout(() => {
      this.#stallTimer = undefined;
      if (this.#begun === begun) {
        this.#pace = Infinity;
        this.#intake.giveBackStock();
      }
      this.#watchForStall();
    }, STALLED);
  }

  /** Resolves when the slot is free again. */
  #begin(job: Job): Promise<void> {
    return new Promise((free) => {
      const running = this.#settle(job, free).finally(() => {
        this.#running.delete(running);
        free();
      });
      this.#running.add(running);
    });
  }

  async #settle(job: Job, free: () => void): Promise<void> {
    const { signal } = job.cancel;
    try {
      signal.throwIfAborted();
      const delay = await this.#work(job, free);
      if (delay === undefined) this.#intake.finish(job);
      else this.#intake.retryAfter(job, delay);
    } catch (error) {
      if (!signal.aborted) this.#fail(error);
      this.#intake.giveBack(job);
    }
  }
}
