/** The limit on all of a publisher's backlogs together, and whose backlog gives way when it is reached. */
import { domainOf } from "../../../../src/atp/mail.ts";
import { Refusal } from "../../../../src/errors.ts";
import { registeredDomain } from "../../../../src/provider/domain-input.ts";
import type { Limits } from "../../../../src/provider/limits.ts";
import { SECOND } from "../../../../src/time.ts";
import type { Core } from "../../core.ts";
import type { Backlog } from "../../outbox/loads.ts";
import type { Load } from "../../quota/load.ts";
import type { Subscriptions } from "./subscriptions.ts";
import type { Termination } from "./termination.ts";

/** Servers that keep up make room for a page in far less than this. */
const GRACE = 10 * SECOND;

function sumOf(loads: Load[]): Load {
  const total = (unit: keyof Load): number => loads.reduce((sum, load) => sum + load[unit], 0);
  return { messages: total("messages"), bytes: total("bytes") };
}

type Parts = Pick<Core, "db" | "storage" | "queue" | "backoffs"> & {
  subscriptions: Subscriptions;
  termination: Termination;
};

export class BacklogLimit {
  readonly #parts: Parts;
  /** When the present page first found no room. */
  #blockedAt: number | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async hasRoom(limits: Limits, { messages, bytes }: Load): Promise<boolean> {
    const { queue, storage } = this.#parts;
    const fits = (held: Load): boolean =>
      held.messages === 0 ||
      (held.messages + messages <= limits.outbox_messages && held.bytes + bytes <= limits.outbox_bytes);
    // The quick total includes answers to subscribers, which anyone can cause and which cannot give way.
    if (!fits(queue.backlogTotal) && !fits(sumOf(queue.backlogs()))) return false;
    try {
      if (!storage.covers(bytes)) await storage.extend(bytes, limits);
      return true;
    } catch (error) {
      if (error instanceof Refusal && error.code === "STORAGE_FULL") return false;
      throw error;
    }
  }

  /** What cannot be delivered, or not soon, gives way so that it holds up no other. Says whether any did. */
  makeRoom(): boolean {
    const { db, termination } = this.#parts;
    this.#blockedAt ??= Date.now();
    let yielding = this.#largestStuck();
    if (yielding.length === 0 && Date.now() - this.#blockedAt >= GRACE) {
      yielding = this.#slowest();
      this.#blockedAt = undefined;
    }
    if (yielding.length > 0) db.transaction(() => termination.abandon(yielding, { reason: "backlog_full" }));
    return yielding.length > 0;
  }

  onPageFits(): void {
    this.#blockedAt = undefined;
  }

  #largestStuck(): Backlog[] {
    const { queue, backoffs } = this.#parts;
    const stuck = queue.backlogs().filter(({ subscriber }) => backoffs.delaying(subscriber));
    return stuck.sort((one, other) => other.bytes - one.bytes).slice(0, 1);
  }

  /** Those of the domain that is furthest behind, unless it has every subscription and so delays only itself. */
  #slowest(): Backlog[] {
    const { queue, subscriptions } = this.#parts;
    const byDomain = Map.groupBy(queue.backlogs(), ({ subscriber }) => registeredDomain(domainOf(subscriber)));
    const [backlogs = []] = [...byDomain.values()].sort((one, other) => sumOf(other).bytes - sumOf(one).bytes);
    return backlogs[0] && subscriptions.totalOfDomain(backlogs[0].subscriber) < subscriptions.total ? backlogs : [];
  }
}
