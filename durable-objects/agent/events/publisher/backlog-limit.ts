/** The room for a publisher's backlogs, and whose backlog gives way when there is none. */
import { Refusal } from "../../../../src/errors.ts";
import type { Limits } from "../../../../src/provider/limits.ts";
import type { Load } from "../../../../src/provider/load.ts";
import type { Party } from "../../../../src/provider/parties.ts";
import { SECOND } from "../../../../src/time.ts";
import type { Profile } from "../../../tenant/profile.ts";
import type { Core } from "../../core.ts";
import type { Backlog } from "../../outbox/loads.ts";
import { Patience } from "./patience.ts";
import type { Subscription } from "./subscriptions.ts";
import type { Termination } from "./termination.ts";

/** How often a wait is reconsidered, which takes a look at every backlog. */
export const REVIEW_INTERVAL = SECOND;

type Held = Backlog & Load;

/** Room that is kept for one event to each of the first so many subscriptions. */
export interface Room {
  count: number;
  /** If the next one found its party's share of the tenant's storage full: that party. */
  short?: Party;
  release(): void;
}

function bytesIn(backlogs: Held[]): number {
  return backlogs.reduce((sum, { bytes }) => sum + bytes, 0);
}

type Parts = Pick<Core, "db" | "account" | "ledger" | "queue" | "backoffs"> & {
  termination: Termination;
};

export class BacklogLimit {
  readonly #parts: Parts;
  readonly #patience = new Patience();
  #reviewedAt = 0;
  /** The present event has waited in vain for a party with no backlog, and waits for no other such party. */
  #isOverdue = false;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** The party that the fan-out waits for, if it does. */
  get waitingFor(): Party | undefined {
    return this.#patience.waitingFor;
  }

  #fits(limits: Limits, count: number, size: number): boolean {
    const { messages, bytes } = this.#parts.queue.loads.backlogTotal;
    return (
      messages === 0 || (messages + count <= limits.outbox_messages && bytes + count * size <= limits.outbox_bytes)
    );
  }

  async reserve(profile: Profile, recipients: Subscription[], size: number): Promise<Room> {
    const { account, ledger, queue } = this.#parts;
    const releases: (() => void)[] = [];
    const release = (): void => {
      for (const one of releases) one();
    };
    for (const { id, subscriber } of this.#fits(profile.limits, recipients.length, size) ? recipients : []) {
      const party = account.partyOf(subscriber);
      try {
        releases.push(
          await ledger.promise(profile, { party, bytes: queue.storageFor({ recipients: [subscriber], size }, id) }),
        );
      } catch (error) {
        if (error instanceof Refusal && error.code === "STORAGE_FULL")
          return { count: releases.length, short: party, release };
        release();
        throw error;
      }
    }
    return { count: releases.length, release };
  }

  /** Call it when the fan-out has found room to go on. */
  onProgress(isEventDone: boolean): void {
    this.#patience.endWait(Date.now());
    if (isEventDone) this.#isOverdue = false;
  }

  /** By party, that which holds most first. */
  #backlogs(): [Party, Held[]][] {
    const { account, queue } = this.#parts;
    const byParty = Map.groupBy(queue.loads.backlogs(), ({ subscriber }) => account.partyOf(subscriber));
    return [...byParty].sort(([, one], [, other]) => bytesIn(other) - bytesIn(one));
  }

  #abandon(backlogs: Backlog[]): boolean {
    const { db, termination } = this.#parts;
    if (backlogs.length === 0) return false;
    db.transaction(() => termination.abandon(backlogs, { reason: "backlog_full" }));
    this.#reviewedAt = 0;
    return true;
  }

  /** Drops the largest backlog that cannot be delivered, of this party or of the one that holds most. */
  discardStuck(party?: Party, byParty = this.#backlogs()): boolean {
    const { backoffs } = this.#parts;
    const stuck = byParty
      .filter(([one]) => party === undefined || one === party)
      .map(([, backlogs]) => backlogs.filter(({ subscriber }) => backoffs.delaying(subscriber)))
      .find(({ length }) => length > 0);
    return this.#abandon(stuck?.sort((one, other) => other.bytes - one.bytes).slice(0, 1) ?? []);
  }

  /**
   * What cannot be delivered, or not soon, gives way so that it holds up no other. Says whether any did.
   * @param next The subscription that found no room.
   * @param short Its party, if it is that party's share which is full.
   */
  makeRoom(next: Subscription, short: Party | undefined): boolean {
    const now = Date.now();
    if (this.waitingFor !== undefined && now < this.#reviewedAt + REVIEW_INTERVAL) return false;
    this.#reviewedAt = now;
    const byParty = this.#backlogs();
    if (this.discardStuck(short, byParty)) return true;
    const [party, backlogs] = byParty.find(([one]) => short === undefined || one === short) ?? [short, []];
    if (party === undefined) return false;
    const blame = short === undefined ? bytesIn(backlogs) / this.#parts.queue.loads.backlogTotal.bytes : 1;
    const mayWait = backlogs.length > 0 || !this.#isOverdue;
    if (mayWait && this.#patience.waitFor(party, blame, now)) return false;
    if (backlogs.length > 0) return this.#abandon(backlogs);
    this.#isOverdue = true;
    return this.#abandon([next]);
  }
}
