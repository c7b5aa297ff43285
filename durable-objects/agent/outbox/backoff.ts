/**
 * The `holds` table: destinations that are being backed off from. A destination is a whole lane (a domain) when
 * its server fails, or one address when only that mailbox does, so that a full mailbox delays no neighbour.
 */
import type { DomainName } from "../../../src/atp/address.ts";
import { domainOf } from "../../../src/atp/mail.ts";
import type { Deferral, Failure } from "../../../src/atp/outcome.ts";
import type { PassingCause } from "../../../src/atp/retry.ts";
import { MAX_RETRY_AFTER, PATIENCE, RETRY_PERIOD, backoff as retryDelay } from "../../../src/atp/retry.ts";
import { earliest, SECOND } from "../../../src/time.ts";
import type { Database, Memo } from "../../storage/database.ts";

export interface Backoff {
  failures: number;
  retryAt: number;
  /** Nothing brings the retry forward past this: a second after the failure, or the time that the peer named. */
  notBefore: number;
  failure: Failure;
  /** The present run of refusals for one cause that may pass. */
  passing?: { cause: PassingCause; since: number };
}

export type Setback = Pick<Deferral, "failure" | "retryAfter" | "cause">;

/** Version 1 stored a run of refusals over our key under a name of its own, and let a peer ask for two days. */
function parseBackoff(json: string): Backoff {
  const { keyRefusedSince: since, ...backoff } = JSON.parse(json) as Backoff & { keyRefusedSince?: number };
  if (since !== undefined) backoff.passing = { cause: "key", since };
  return backoff.retryAt > Date.now() + 2 * MAX_RETRY_AFTER ? { ...backoff, retryAt: 0, notBefore: 0 } : backoff;
}

export class Backoffs {
  readonly #db: Database;
  /** A lane's map is replaced on every change, so a reader can tell by identity whether it has changed. */
  readonly #byLane: Memo<Map<DomainName, ReadonlyMap<string, Backoff>>>;

  constructor(db: Database) {
    this.#db = db;
    this.#byLane = db.memo(() => {
      const rows = db.all<{ destination: string; json: string }>("SELECT * FROM holds");
      const lanes = [...Map.groupBy(rows, (row) => domainOf(row.destination))];
      return new Map(
        lanes.map(([lane, held]) => [lane, new Map(held.map((row) => [row.destination, parseBackoff(row.json)]))]),
      );
    });
  }

  inLane(lane: DomainName): ReadonlyMap<string, Backoff> | undefined {
    return this.#byLane().get(lane);
  }

  on(destination: string): Backoff | undefined {
    return this.inLane(domainOf(destination))?.get(destination);
  }

  /** The back-off that mail to this address waits for: its lane's, or else its own. */
  delaying(address: string): Backoff | undefined {
    return this.on(domainOf(address)) ?? this.on(address);
  }

  /** Since when mail to this address has been refused for this cause, if that is the present one. */
  refusedSince(address: string, cause: PassingCause): number | undefined {
    const runs = [this.on(domainOf(address))?.passing, this.on(address)?.passing];
    return earliest(runs.map((run) => (run?.cause === cause ? run.since : undefined)));
  }

  /** When a lane may next have something to send. */
  nextRetry(lane: DomainName): number | undefined {
    return this.on(lane)?.retryAt ?? earliest([...(this.inLane(lane)?.values() ?? [])].map(({ retryAt }) => retryAt));
  }

  #put(destination: string, backoff: Backoff | undefined): void {
    const lane = domainOf(destination);
    const held = new Map(this.inLane(lane));
    if (backoff) {
      this.#db.run("REPLACE INTO holds VALUES (?, ?)", destination, JSON.stringify(backoff));
      held.set(destination, backoff);
    } else {
      this.#db.run("DELETE FROM holds WHERE destination = ?", destination);
      held.delete(destination);
    }
    if (held.size > 0) this.#byLane().set(lane, held);
    else this.#byLane().delete(lane);
  }

  extend(destination: string, { failure, retryAfter, cause }: Setback, now: number): void {
    const before = this.on(destination);
    const failures = (before?.failures ?? 0) + 1;
    const own = Math.min(retryDelay(failures, Math.random()), cause ? PATIENCE[cause].maxWait : RETRY_PERIOD);
    const notBefore = now + Math.min(Math.max(retryAfter ?? 0, 1) * SECOND, MAX_RETRY_AFTER);
    // An address waits a moment longer than its lane, so that the lane's next probe goes to someone else.
    const lane = destination === domainOf(destination) ? undefined : this.on(domainOf(destination));
    const retryAt = Math.max(now + own, notBefore, (lane?.retryAt ?? 0) + 1);
    const backoff: Backoff = { failures, retryAt, notBefore, failure };
    if (cause) backoff.passing = before?.passing?.cause === cause ? before.passing : { cause, since: now };
    this.#put(destination, backoff);
  }

  lift(destination: string): void {
    if (this.on(destination)) this.#put(destination, undefined);
  }

  /** Brings a lane's retries forward, and says when the first now is. A mailbox that was full is not asked sooner. */
  retrySooner(lane: DomainName, now: number): number | undefined {
    const times = [...(this.inLane(lane) ?? [])].map(([destination, backoff]) => {
      const retryAt = Math.max(now, backoff.notBefore);
      if (retryAt >= backoff.retryAt || backoff.failure.error === "MAILBOX_FULL") return backoff.retryAt;
      this.#put(destination, { ...backoff, retryAt });
      return retryAt;
    });
    return earliest(times);
  }

  /** Makes a destination due, whatever its peer asked for. The count of failures stands. */
  retryNow(destination: string, now: number): void {
    const lane = domainOf(destination);
    for (const [held, backoff] of this.inLane(lane) ?? []) {
      const inTheWay = destination === lane || held === lane || held === destination;
      if (inTheWay && backoff.retryAt > now) this.#put(held, { ...backoff, retryAt: now, notBefore: now });
    }
  }

  /** Lifts the back-offs of a lane that have run out by `time`. */
  liftDue(lane: DomainName, time: number): void {
    for (const [destination, backoff] of this.inLane(lane) ?? []) if (backoff.retryAt <= time) this.lift(destination);
  }
}
