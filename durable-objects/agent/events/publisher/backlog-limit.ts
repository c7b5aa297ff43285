/** The room for a publisher's backlogs, and whose backlog gives way when there is none. */
import { Refusal } from "../../../../src/errors.ts";
import type { Limits } from "../../../../src/provider/limits.ts";
import type { Load } from "../../../../src/provider/load.ts";
import type { Party } from "../../../../src/provider/parties.ts";
import { SECOND } from "../../../../src/time.ts";
import type { Profile } from "../../../tenant/profile.ts";
import type { Core } from "../../core.ts";
import type { Backlog } from "../../outbox/loads.ts";
import type { Subscription, Subscriptions } from "./subscriptions.ts";
import type { Termination } from "./termination.ts";

/** Servers that keep up make room for a page in far less than this. */
const GRACE = 10 * SECOND;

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
  subscriptions: Subscriptions;
  termination: Termination;
};

export class BacklogLimit {
  readonly #parts: Parts;
  /** When the fan-out first found no room. */
  #blockedAt: number | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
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
    this.#blockedAt = releases.length === recipients.length ? undefined : this.#blockedAt;
    return { count: releases.length, release };
  }

  /** By party, that which holds most first. */
  #backlogs(): [Party, Held[]][] {
    const { account, queue } = this.#parts;
    const byParty = Map.groupBy(queue.loads.backlogs(), ({ subscriber }) => account.partyOf(subscriber));
    return [...byParty].sort(([, one], [, other]) => bytesIn(other) - bytesIn(one));
  }

  #abandon(backlogs: Backlog[]): boolean {
    const { db, termination } = this.#parts;
    if (backlogs.length > 0) db.transaction(() => termination.abandon(backlogs, { reason: "backlog_full" }));
    return backlogs.length > 0;
  }

  /** Drops the largest backlog that cannot be delivered, of this party or of the one that holds most. */
  discardStuck(party?: Party): boolean {
    const { backoffs } = this.#parts;
    const stuck = this.#backlogs()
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
    if (this.discardStuck(short)) return true;
    const [party, backlogs] = this.#backlogs().find(([one]) => short === undefined || one === short) ?? [short, []];
    const { subscriptions } = this.#parts;
    // A party that has every subscription delays only itself.
    if (party === undefined || subscriptions.byParty.of(party).messages === subscriptions.total) return false;
    if (backlogs.length === 0) return this.#abandon([next]);
    this.#blockedAt ??= Date.now();
    if (Date.now() - this.#blockedAt < GRACE) return false;
    this.#blockedAt = undefined;
    return this.#abandon(backlogs);
  }
}
