/** Runs the outbox: one lane for each recipient domain, each with at most one round of mail under way. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { domainsOf } from "../../../src/atp/mail.ts";
import { messageOf } from "../../../src/errors.ts";
import { log } from "../../../src/provider/log.ts";
import { SECOND } from "../../../src/time.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import type { Backoffs } from "./backoff.ts";
import { bounceOverdue } from "./give-up.ts";
import type { LaneOrder } from "./lane-order.ts";
import type { Outcomes } from "./outcome.ts";
import type { MailQueue } from "./queue.ts";
import { type Slot, Slots } from "./slots.ts";
import type { Round } from "./transport/attempt.ts";
import type { Transport } from "./transport/transport.ts";
import { markBeforeRound } from "./unconfirmed.ts";

/** A round that takes this long lets another start, so that peers that never answer hold up no other. */
const STALL = SECOND / 2;
/** How long other work on a lane waits for its round to end. */
const TURN_TIMEOUT = 10 * SECOND;

interface Parts {
  db: Database;
  alarm: Alarm;
  queue: MailQueue;
  backoffs: Backoffs;
  order: LaneOrder;
  transport: Transport;
  outcomes: Outcomes;
}

export class Lanes {
  readonly #parts: Parts;
  readonly #slots = new Slots();
  /** Lanes with a round, or an expiry, under way. Nothing else may touch their entries. */
  readonly #busy = new Set<DomainName>();
  /** Work that has a lane next, ahead of its next round. */
  readonly #next = new Map<DomainName, () => void>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Sends what the lane has, without waiting for it. */
  start(lane: DomainName): void {
    this.#schedule(lane);
    this.#fillSlots();
  }

  /** Starts the lanes of mail that has just been queued. Call it with no await since, so that the alarm commits too. */
  dispatch(mails: Mail[]): void {
    if (mails.length > 0) this.#parts.alarm.armWatchdog();
    for (const lane of domainsOf(mails.flatMap((mail) => mail.recipients))) this.start(lane);
  }

  retrySooner(lane: DomainName): void {
    this.#parts.alarm.wakeBy(this.#parts.backoffs.retrySooner(lane, Date.now()));
  }

  retryAllSooner(): void {
    for (const lane of this.#parts.queue.lanes()) this.retrySooner(lane);
  }

  /** What a round achieved must be written down. */
  get #maySend(): boolean {
    return this.#parts.db.exists && !this.#parts.db.readOnly;
  }

  /** Whatever has a busy lane starts it again. Mail within the tenant needs no slot. */
  #schedule(lane: DomainName): void {
    const { db, alarm, queue, backoffs } = this.#parts;
    if (!db.exists || this.#busy.has(lane)) return;
    const backoff = backoffs.on(lane);
    const traffic = queue.loads.trafficOn(lane);
    const hasMail = queue.loadOn(lane).messages > 0;
    const probe = backoff?.failure.error === "PEER_UNREACHABLE" && backoff.failures > 1;
    if (hasMail && backoff && backoff.retryAt > Date.now()) alarm.wakeBy(backoff.retryAt);
    else if (hasMail && traffic !== "internal")
      this.#slots.request(lane, { forOutsiders: traffic === "outsiders", probe });
    else if (this.#maySend) void this.#run(lane);
  }

  #fillSlots(): void {
    while (this.#maySend) {
      const slot = this.#slots.grant();
      if (!slot) return;
      if (this.#busy.has(slot.lane)) this.#slots.release(slot);
      else void this.#run(slot.lane, slot);
    }
  }

  async #run(lane: DomainName, slot?: Slot): Promise<void> {
    let stall: ReturnType<typeof setTimeout> | null = null;
    let isSettled = false;
    try {
      const now = Date.now();
      const [first, ...rest] = this.#parts.order.nextRound(lane, now);
      if (!first) return this.#rest(lane, now);
      this.#parts.alarm.armWatchdog();
      this.#busy.add(lane);
      stall = setTimeout(() => {
        if (slot) slot.stalled = true;
        this.#fillSlots();
      }, STALL);
      await this.#sendRound(lane, [first, ...rest]);
      isSettled = true;
    } catch (error) {
      // The entries are as they were, and the alarm tries them again.
      if (this.#parts.db.exists) log("error", "lane_failed", { lane, cause: messageOf(error) });
    } finally {
      if (slot) this.#slots.release(slot);
      if (stall !== null) {
        clearTimeout(stall);
        this.#release(lane);
        if (isSettled) this.#schedule(lane);
        this.#fillSlots();
      }
    }
  }

  async #sendRound(lane: DomainName, round: Round): Promise<void> {
    const { queue, backoffs, transport, outcomes } = this.#parts;
    markBeforeRound({ queue, backoffs }, round);
    const attempts = await transport.send(lane, round);
    if (attempts.length === 0) return;
    try {
      await outcomes.settle(lane, attempts);
    } catch (error) {
      queue.markUnconfirmed(attempts.map(({ entry }) => entry));
      throw error;
    }
  }

  /** For a lane that has nothing to send now. */
  #rest(lane: DomainName, now: number): void {
    const { alarm, queue, backoffs } = this.#parts;
    backoffs.liftDue(lane, queue.loadOn(lane).messages === 0 ? Number.POSITIVE_INFINITY : now);
    alarm.wakeBy(backoffs.nextRetry(lane));
  }

  #release(lane: DomainName): void {
    this.#busy.delete(lane);
    this.#next.get(lane)?.();
  }

  /** Says whether the lane came free in time, and is now reserved. */
  #awaitTurn(lane: DomainName): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (free: boolean): void => {
        clearTimeout(timer);
        this.#next.delete(lane);
        if (free) this.#busy.add(lane);
        resolve(free);
      };
      const timer = setTimeout(() => end(false), TURN_TIMEOUT);
      this.#next.set(lane, () => end(true));
    });
  }

  /** Runs `work` on a lane's entries between two rounds. Gives undefined if the lane did not come free. */
  async between<Result>(lane: DomainName, work: () => Promise<Result>): Promise<Result | undefined> {
    if (!this.#busy.has(lane)) this.#busy.add(lane);
    else if (this.#next.has(lane) || !(await this.#awaitTurn(lane))) return undefined;
    try {
      return await work();
    } finally {
      this.#release(lane);
      this.start(lane);
    }
  }

  /** An alarm job: bounces what is overdue, in lanes that have nothing under way. */
  async expireOverdue(): Promise<number | undefined> {
    const { queue, outcomes } = this.#parts;
    const taken = new Set<DomainName>();
    const take = (lane: DomainName): boolean => {
      if (!this.#busy.has(lane)) {
        this.#busy.add(lane);
        taken.add(lane);
      }
      return taken.has(lane);
    };
    try {
      const progressed = await bounceOverdue({ queue, outcomes }, take);
      const next = queue.nextExpiry();
      return next === undefined || progressed ? next : Math.max(next, Date.now() + SECOND);
    } finally {
      for (const lane of taken) this.#release(lane);
      for (const lane of taken) this.start(lane);
    }
  }

  /** An alarm job: starts every lane that is not backing off. */
  resume(): undefined {
    for (const lane of this.#parts.queue.lanes()) this.#schedule(lane);
    this.#fillSlots();
    if (this.#busy.size > 0) this.#parts.alarm.armWatchdog();
  }
}
