/** Keeps the leases of one loop for as long as it has their messages. */
import { MAX_AT_ONCE } from "../../../provider/lease-terms.ts";
import { SECOND } from "../../../time.ts";
import { AgentpostError, hasCode, type OnError } from "../../error.ts";
import { sleep } from "../../transport/abort.ts";
import type { Link } from "../../transport/link.ts";
import type { Socket } from "../../transport/socket.ts";
import type { Transport } from "../../transport/transport.ts";
import type { Acknowledger } from "../acknowledger.ts";
import { BRIEFLY, type Leased, type MailboxRoutes } from "../routes.ts";

/** A lease on a socket ends with the process. Any other must run out, so it is shorter. */
const SECONDS = { onSocket: 30, polling: 15 };
const EXTEND_AFTER = 3 * SECOND;
/** With no tick for this long, handlers have been blocking the event loop. */
const BEHIND = 1.5 * SECOND;

/** A message that this process has leased. */
export interface Job extends Leased {
  /** Aborts when its work should stop: another worker has it, or the loop is ending. */
  readonly cancel: AbortController;
  /** Calls a handler, which may block, after whatever an earlier one has held up. It throws if the job is cancelled. */
  begin<Result>(handler: () => Result): Promise<Awaited<Result>>;
  extendedAt: number;
  /** With whose closing its lease ends. */
  socket: Socket | undefined;
}

export interface Release {
  attempt?: string | undefined;
  /** Seconds. */
  delay?: number;
  /** Whether it counts as a delivery. */
  count: boolean;
}

export interface KeeperParts {
  transport: Transport;
  link: Link;
  routes: MailboxRoutes;
  acknowledger: Acknowledger;
  report: OnError;
}

interface Holder {
  worker: string;
  /** Other workers wait for its messages until they know that it has not crashed. */
  showsLife: boolean;
  /** The provider will extend nothing any more, as when the token is revoked. */
  onRefused(error: unknown): void;
}

export class Keeper {
  readonly #parts: KeeperParts;
  readonly #holder: Holder;
  readonly #held = new Map<number, Job>();
  readonly #releasing = new Set<Promise<unknown>>();
  readonly #timer = setInterval(() => this.#tick(), SECOND);
  readonly #letGo: () => void;
  #extending: Promise<void> | undefined;
  #catchingUp: Promise<void> | undefined;
  #tickedAt = Date.now();

  constructor(parts: KeeperParts, holder: Holder) {
    this.#parts = parts;
    this.#holder = holder;
    this.#letGo = parts.link.hold(() => void this.#extendAfresh());
  }

  /** The length of a lease that is taken now. */
  get seconds(): number {
    return this.#parts.link.socket ? SECONDS.onSocket : SECONDS.polling;
  }

  /** Gives nothing for a message that it has already, as it may when a lease ran out and came back to the same worker. */
  add(leased: Leased, socket: Socket | undefined): Job | undefined {
    const known = this.#held.get(leased.id);
    const lease = { receipt: leased.receipt, extendedAt: Date.now(), socket };
    if (known) return void Object.assign(known, lease);
    const job: Job = {
      ...leased,
      ...lease,
      cancel: new AbortController(),
      begin: (handler) => this.#begin(job, handler),
    };
    this.#held.set(job.id, job);
    return job;
  }

  has(job: Job): boolean {
    return this.#held.get(job.id) === job;
  }

  cancelAll(): void {
    for (const { cancel } of this.#held.values()) cancel.abort();
  }

  /** It is acknowledged even if its lease was lost, since its work is done. */
  finish({ id }: Job): void {
    this.#held.delete(id);
    this.#parts.acknowledger.add(id);
  }

  /** If this fails, the leases run out. */
  release(jobs: Job[], terms: Release): void {
    const { transport, routes } = this.#parts;
    const receipts = jobs.filter((job) => this.has(job) && this.#held.delete(job.id)).map(({ receipt }) => receipt);
    for (let at = 0; at < Math.max(receipts.length, terms.attempt ? 1 : 0); at += MAX_AT_ONCE) {
      const fields = { ...terms, receipts: receipts.slice(at, at + MAX_AT_ONCE) };
      const call = transport
        .retrying(() => routes.post("release", fields, BRIEFLY), BRIEFLY)
        .catch(() => {})
        .finally(() => this.#releasing.delete(call));
      this.#releasing.add(call);
    }
  }

  /** Never rejects. Extends the leases that are old, or that belong to a socket other than the present one. */
  extendDue(evenIfNone = false): Promise<void> | undefined {
    if (this.#extending || (!evenIfNone && this.#due().length === 0)) return this.#extending;
    this.#extending = this.#extendAll()
      .catch((error: unknown) => {
        // Otherwise the next tick tries again.
        if (hasCode(error, "UNAUTHORIZED", "AGENT_SUSPENDED")) this.#holder.onRefused(error);
      })
      .finally(() => {
        this.#extending = undefined;
      });
    return this.#extending;
  }

  /** Gives back all that it still has. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.release([...this.#held.values()], { count: false });
    await Promise.all([...this.#releasing, this.#parts.acknowledger.flushOrReport()]);
    this.#letGo();
  }

  /** Gives nothing unless the event loop has been blocked. One job follows another with no turn for timers or I/O. */
  catchUp(): Promise<void> | undefined {
    if (Date.now() - this.#tickedAt <= BEHIND) return this.#catchingUp;
    this.#catchingUp ??= sleep(0)
      .then(() => Promise.all([this.#parts.acknowledger.flush(), this.#extendAfresh()]))
      .then(() => {
        this.#tickedAt = Date.now();
        this.#catchingUp = undefined;
      });
    return this.#catchingUp;
  }

  async #begin<Result>({ cancel }: Job, handler: () => Result): Promise<Awaited<Result>> {
    for (let behind = this.catchUp(); behind; behind = this.catchUp()) await behind;
    cancel.signal.throwIfAborted();
    return await handler();
  }

  /** A call that was already under way may be failing. */
  async #extendAfresh(): Promise<void> {
    await this.#extending;
    await this.extendDue();
  }

  #tick(): void {
    this.#tickedAt = Date.now();
    void this.#parts.acknowledger.flush();
    void this.extendDue(this.#holder.showsLife && this.#held.size > 0);
  }

  #due(): Job[] {
    const before = Date.now() - EXTEND_AFTER;
    return [...this.#held.values()].filter((job) => job.extendedAt <= before || job.socket !== this.#parts.link.socket);
  }

  async #extendAll(): Promise<void> {
    do await this.#extend(this.#due().slice(0, MAX_AT_ONCE));
    while (this.#due().length > 0);
  }

  async #extend(jobs: Job[]): Promise<void> {
    const { link, routes, report } = this.#parts;
    const { socket } = link;
    const fields = { receipts: jobs.map(({ receipt }) => receipt), seconds: this.seconds, worker: this.#holder.worker };
    const stale = new Set((await routes.post<{ stale: string[] }>("extend", fields, { patience: 5 })).stale);
    for (const job of jobs) {
      Object.assign(job, { extendedAt: Date.now(), socket });
      if (!stale.has(job.receipt) || !this.has(job)) continue;
      this.#held.delete(job.id);
      job.cancel.abort();
      const { from, nonce } = job.envelope;
      const detail = `Message ${job.id} from ${from} has gone to another worker, or someone else has acknowledged it.`;
      report(new AgentpostError("LEASE_LOST", detail, { nonce }));
    }
  }
}
