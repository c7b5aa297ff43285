/** Leases messages to the workers that ask for them, and keeps those that wait until there is something for them. */
import { messageOf, Refusal } from "../../../../src/errors.ts";
import { ExpiringCache } from "../../../../src/expiring-cache.ts";
import type { ExtendRequest, ReleaseRequest } from "../../../../src/provider/leases.ts";
import { log } from "../../../../src/provider/log.ts";
import type { Alarm } from "../../../storage/alarm.ts";
import type { Database } from "../../../storage/database.ts";
import { keyOf } from "./leases.ts";
import { type Claim, type Leased, leasedOf, Round, type RoundParts } from "./round.ts";
import { Workers } from "./workers.ts";

export interface Waiter extends Claim {
  isOpen(): boolean;
  /** Called once. It gets nothing if its wait is cut short. */
  answer(leased: Leased[]): void;
}

/** The receipts that changed nothing. */
export interface Updated {
  stale: string[];
}

interface Parts extends Omit<RoundParts, "workers"> {
  db: Database;
  alarm: Alarm;
  /** Messages have been acknowledged, or have become dead letters. */
  onSetAside(): void;
}

function termsOf({ request }: Claim): string {
  return `${request.order} ${request.max_deliveries} ${keyOf(request)}`;
}

export class Dispatcher {
  readonly #parts: Parts & RoundParts;
  /** The longest waiting first. */
  readonly #waiters = new Set<Waiter>();
  /** Attempts that were given up, perhaps before they arrived. */
  readonly #abandoned = new ExpiringCache<string, true>(1000);

  constructor(parts: Parts) {
    this.#parts = { ...parts, workers: new Workers() };
  }

  #shareOut(claims: Claim[]): Map<Claim, Leased[]> {
    const { alarm, states, onSetAside } = this.#parts;
    const round = new Round(this.#parts);
    for (const claim of claims) claim.heldBefore ??= round.heldBy(claim).length;
    const groups = [...Map.groupBy(claims, termsOf).values()] as [Claim, ...Claim[]][];
    const shares = states.change(() => new Map(groups.flatMap((group) => [...round.shareOut(group)])));
    if (round.isUnfinished) alarm.wakeBy(0);
    if (round.hasFreed) onSetAside();
    return shares;
  }

  /** What an earlier request under the same name was given, whose answer may have been lost. */
  #repeat({ request: { attempt, seconds }, socket }: Claim): Leased[] {
    const { mailbox, leases } = this.#parts;
    const held =
      attempt === undefined
        ? []
        : [...leases.current()].filter(([, { lease }]) => lease.attempt === attempt && !lease.returned);
    leases.extend({ receipts: held.map(([id, { lease }]) => ({ id, token: lease.token })), seconds }, socket);
    return held
      .sort(([one], [other]) => one - other)
      .flatMap(([id, { lease }]) => {
        const row = mailbox.rowOf(id);
        return row ? [leasedOf(row, lease)] : [];
      });
  }

  #endWaits(attempt: string | undefined): void {
    for (const waiter of attempt === undefined ? [] : this.#waiters)
      if (waiter.request.attempt === attempt) this.cancel(waiter);
  }

  lease(claim: Claim): Leased[] {
    const { attempt, worker } = claim.request;
    if (attempt !== undefined && this.#abandoned.get(attempt, 0))
      throw new Refusal("CONFLICT", "That attempt has been released. Use a new one.");
    this.#parts.workers.hear(worker, claim.since);
    this.#endWaits(attempt);
    const repeated = this.#repeat(claim);
    const leased = repeated.length > 0 ? repeated : (this.#shareOut([claim]).get(claim) ?? []);
    // The others may now know this worker to be alive, and must be woken if its leases run out.
    if (leased.length > 0) this.serveWaiters();
    return leased;
  }

  /** Answers at once if it can, and says whether it had to keep the waiter. That is kept only in memory. */
  wait(waiter: Waiter): boolean {
    const leased = this.lease(waiter);
    if (leased.length > 0) waiter.answer(leased);
    else this.#waiters.add(waiter);
    if (leased.length === 0) this.#wakeAtNextExpiry();
    return leased.length === 0;
  }

  cancel(waiter: Waiter): void {
    if (this.#waiters.delete(waiter)) waiter.answer([]);
  }

  extend(request: ExtendRequest, socket?: string): Updated {
    this.#parts.workers.hear(request.worker);
    return this.#thenServe(this.#parts.leases.extend(request, socket));
  }

  release(request: ReleaseRequest): Updated {
    if (request.attempt !== undefined) this.#abandoned.set(request.attempt, true);
    this.#endWaits(request.attempt);
    return this.#thenServe(this.#parts.leases.release(request));
  }

  onSocketClosed(socket: string): void {
    this.#parts.leases.endWith(socket);
    this.serveWaiters();
  }

  /** What was leased on this socket never reached a worker. */
  onPollAbandoned(socket: string): void {
    const { leases } = this.#parts;
    this.#thenServe(leases.release({ receipts: leases.receiptsOn(socket), delay: 0, count: false }));
  }

  #thenServe(stale: string[]): Updated {
    this.serveWaiters();
    return { stale };
  }

  #wakeAtNextExpiry(): void {
    if (this.#waiters.size === 0) return;
    let next: number | undefined;
    for (const { lease } of this.#parts.leases.current().values()) next = Math.min(next ?? lease.until, lease.until);
    this.#parts.alarm.wakeBy(next);
  }

  /** Call it whenever a message may have become available. Also an alarm job. It never throws, since its caller's own write stands. */
  serveWaiters(): undefined {
    const { db, alarm } = this.#parts;
    for (const waiter of this.#waiters) if (!waiter.isOpen()) this.#waiters.delete(waiter);
    if (this.#waiters.size === 0 || db.readOnly) return;
    try {
      for (const [claim, leased] of this.#shareOut([...this.#waiters])) {
        if (leased.length > 0 && this.#waiters.delete(claim as Waiter)) (claim as Waiter).answer(leased);
      }
      this.#wakeAtNextExpiry();
    } catch (error) {
      log("error", "lease_failed", { cause: messageOf(error) });
      alarm.armWatchdog();
    }
  }
}
