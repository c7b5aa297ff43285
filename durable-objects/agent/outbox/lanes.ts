/** Runs the outbox: one lane for each recipient domain, each with at most one round of mail under way. */
import type { DomainName } from "../../../src/atp/address.ts";
import { messageOf } from "../../../src/errors.ts";
import { log } from "../../../src/provider/log.ts";
import { earliest, SECOND } from "../../../src/time.ts";
import type { AgentState } from "../state.ts";
import { LaneOrder } from "./lane-order.ts";
import { expire, settle } from "./outcome.ts";
import { attempt } from "./transport/transport.ts";
import { noteRound } from "./unconfirmed.ts";

/** While mail is under way the alarm is this near, and resumes it if the object is lost. */
const WATCH_INTERVAL = 5 * SECOND;
/** The platform lets six requests wait for an answer at once. */
const MAX_ROUNDS = 6;
/** Rounds to peers that keep not answering get only some of those places. */
const MAX_PROBES = 3;
/** A round that takes this long gives up its place, so that peers that never answer cannot fill them all. */
const STALL = SECOND / 2;
/** Bounds memory, at one round's megabyte each. */
const MAX_STALLED = 18;
/** How long other work on a lane waits for its round to end. */
const PATIENCE = 10 * SECOND;

export class Lanes {
  readonly #state: AgentState;
  readonly order: LaneOrder;
  readonly #waiting = new Set<DomainName>();
  /** Lanes with a round, or an expiry, under way. Nothing else may touch their entries. */
  readonly #busy = new Map<DomainName, { probe: boolean; stalled: boolean }>();
  /** Work that has a lane next, ahead of its next round. */
  readonly #next = new Map<DomainName, () => void>();

  constructor(state: AgentState) {
    this.#state = state;
    this.order = new LaneOrder(state);
  }

  /** Call it with no await since queueing mail, so that the alarm commits with it. */
  watchOver(): void {
    this.#state.alarm.wakeBy(Date.now() + WATCH_INTERVAL);
  }

  /** Sends what the lane has, without waiting for it. */
  start(lane: DomainName): void {
    this.#waiting.add(lane);
    this.#fillPlaces();
  }

  hasten(lane: DomainName): void {
    this.#state.alarm.wakeBy(this.#state.holds.hasten(lane, Date.now()));
  }

  #fillPlaces(): void {
    for (const lane of this.#waiting) {
      const rounds = [...this.#busy.values()];
      const prompt = rounds.filter((round) => !round.stalled).length;
      if (prompt >= MAX_ROUNDS || rounds.length >= MAX_ROUNDS + MAX_STALLED || !this.#state.db.exists) return;
      // What a round achieved could not be written down.
      if (this.#state.db.readOnly) return;
      const hold = this.#state.holds.on(lane);
      const probe = hold?.failure.error === "PEER_UNREACHABLE" && hold.failures > 1;
      if (hold && hold.retryAt > Date.now() && this.#state.outbox.loadOn(lane).messages > 0) {
        this.#waiting.delete(lane);
        this.#state.alarm.wakeBy(hold.retryAt);
      } else if (!this.#busy.has(lane) && !(probe && rounds.filter((round) => round.probe).length >= MAX_PROBES)) {
        this.#waiting.delete(lane);
        void this.#run(lane, probe);
      }
    }
  }

  async #run(lane: DomainName, probe: boolean): Promise<void> {
    const state = this.#state;
    const place = { probe, stalled: false };
    let stall: ReturnType<typeof setTimeout> | null = null;
    try {
      const now = Date.now();
      const [first, ...rest] = this.order.nextRound(lane, now);
      if (!first) {
        state.holds.liftDue(lane, state.outbox.loadOn(lane).messages === 0 ? Number.POSITIVE_INFINITY : now);
        state.alarm.wakeBy(this.#retryTime(lane));
        return;
      }
      this.#busy.set(lane, place);
      this.watchOver();
      stall = setTimeout(() => {
        place.stalled = true;
        this.#fillPlaces();
      }, STALL);
      noteRound(state, [first, ...rest]);
      const attempts = await attempt(state, lane, [first, ...rest]);
      if (attempts.length > 0) {
        await settle(state, lane, attempts).catch((error: unknown) => {
          state.outbox.putInDoubt(attempts.map(({ entry }) => entry));
          throw error;
        });
      }
      this.#waiting.add(lane);
    } catch (error) {
      // The entries are as they were, and the alarm tries them again.
      if (state.db.exists) log("error", "lane_failed", { lane, cause: messageOf(error) });
    } finally {
      clearTimeout(stall);
      if (this.#busy.get(lane) === place) {
        this.#release(lane);
        this.#fillPlaces();
      }
    }
  }

  #reserve(lane: DomainName): void {
    this.#busy.set(lane, { probe: false, stalled: true });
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
        if (free) this.#reserve(lane);
        resolve(free);
      };
      const timer = setTimeout(() => end(false), PATIENCE);
      this.#next.set(lane, () => end(true));
    });
  }

  /** Runs `work` on a lane's entries between two rounds. Gives undefined if the lane did not come free. */
  async between<Result>(lane: DomainName, work: () => Promise<Result>): Promise<Result | undefined> {
    if (!this.#busy.has(lane)) this.#reserve(lane);
    else if (this.#next.has(lane) || !(await this.#awaitTurn(lane))) return undefined;
    try {
      return await work();
    } finally {
      this.#release(lane);
      this.start(lane);
    }
  }

  #retryTime(lane: DomainName): number | undefined {
    const { holds } = this.#state;
    return holds.on(lane)?.retryAt ?? earliest([...(holds.inLane(lane)?.values() ?? [])].map((hold) => hold.retryAt));
  }

  /** The alarm's job: bounces what is overdue, in lanes that have nothing under way. */
  async expireOverdue(): Promise<number | undefined> {
    const taken = new Set<DomainName>();
    const take = (lane: DomainName): boolean => {
      if (!this.#busy.has(lane)) {
        this.#reserve(lane);
        taken.add(lane);
      }
      return taken.has(lane);
    };
    try {
      const progressed = await expire(this.#state, take);
      const next = this.#state.outbox.nextExpiry();
      return next === undefined || progressed ? next : Math.max(next, Date.now() + SECOND);
    } finally {
      for (const lane of taken) this.#release(lane);
      for (const lane of taken) this.start(lane);
    }
  }

  /** The alarm's job: starts every lane that is not held. */
  resume(): undefined {
    for (const lane of this.#state.outbox.lanes()) this.#waiting.add(lane);
    this.#fillPlaces();
    if (this.#busy.size > 0) this.watchOver();
  }
}
