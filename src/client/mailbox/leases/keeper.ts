/** Keeps the leases of one loop for as long as it has their messages. */
import { MAX_AT_ONCE } from "../../../provider/lease-terms.ts";
import { SECOND } from "../../../time.ts";
import { AgentpostError, type OnError } from "../../error.ts";
import type { Link } from "../../transport/link.ts";
import type { Socket } from "../../transport/socket.ts";
import type { Transport } from "../../transport/transport.ts";
import type { Acknowledger } from "../acknowledger.ts";
import { BRIEFLY, type Leased, type MailboxRoutes } from "../routes.ts";

/** A lease on a socket ends with the process. Any other must run out, so it is shorter. */
const SECONDS = { onSocket: 30, polling: 15 };
const EXTEND_AFTER = 4 * SECOND;

/** A message that this process has leased. */
export interface Job extends Leased {
  /** Aborts when its work should stop: another worker has it, or the loop is ending. */
  readonly cancel: AbortController;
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

export class Keeper {
  readonly #parts: KeeperParts;
  readonly #worker: string;
  readonly #showsLife: boolean;
  readonly #held = new Map<number, Job>();
  readonly #releasing = new Set<Promise<unknown>>();
  readonly #timer = setInterval(() => this.#tick(), SECOND);
  readonly #letGo: () => void;
  #extending: Promise<void> | undefined;

  /** @param showsLife Other workers wait for its messages until they know that it has not crashed. */
  constructor(parts: KeeperParts, worker: string, showsLife: boolean) {
    this.#parts = parts;
    this.#worker = worker;
    this.#showsLife = showsLife;
    this.#letGo = parts.link.hold(() => void this.extendDue());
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
    const job = { ...leased, ...lease, cancel: new AbortController() };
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
      // The next tick tries again.
      .catch(() => {})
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

  #tick(): void {
    void this.#parts.acknowledger.flush();
    void this.extendDue(this.#showsLife && this.#held.size > 0);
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
    const fields = { receipts: jobs.map(({ receipt }) => receipt), seconds: this.seconds, worker: this.#worker };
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
