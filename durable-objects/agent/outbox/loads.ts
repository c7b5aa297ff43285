/** What the outbox holds, summed in memory in each of the ways that a limit counts it. */
import type { Address, DomainName } from "../../../src/atp/address.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import type { Load } from "../../../src/provider/load.ts";
import { LoadTotals, NO_LOAD, plus } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { agentParty, isOwn, PartyLoads } from "../../../src/provider/parties.ts";

/** Stands for the subscription in the provider's mail that is not an event: answers, and notices of an end. */
export const NO_SUBSCRIPTION = 0;

/** Kept for each recipient of queued mail: for its bounce, or for mail that cannot bounce, for its rows. */
const ROOM_FOR = { bounce: 2048, rows: 512 };

/** Names a subscription's undelivered events. */
export interface Backlog {
  id: number;
  subscriber: string;
}

/** What decides how an entry of the queue counts. */
export interface Counted {
  lane: DomainName;
  pending: string[];
  /** Null for the agent's own mail. For the provider's, the subscription in whose backlog it is. */
  subscription: number | null;
  /** Who is charged for it. */
  party: Party;
}

/** The share of the outbox in which the agent's own mail to a domain waits. It is no outsider's doing. */
export function destinationOf(lane: string): Party {
  return agentParty(`to ${registeredDomain(lane)}`);
}

/** Of the tenant's storage. Each recipient in the agent's own domain will have a copy there. */
export function storageFor(
  { lane, pending, subscription }: Omit<Counted, "party">,
  load: Load,
  ownDomain: string,
): number {
  const beside = subscription === null ? ROOM_FOR.bounce : ROOM_FOR.rows;
  return load.bytes * (lane === ownDomain ? pending.length : 1) + load.messages * pending.length * beside;
}

export class OutboxLoads {
  readonly all = new LoadTotals<DomainName>();
  /** What the agent has submitted: its answers by the party that asked, and the rest by destination. */
  readonly submitted = new PartyLoads();
  readonly submittedByLane = new LoadTotals<DomainName>();
  /** The provider's mail that is not an event. */
  readonly notices = new PartyLoads();
  /** The tenant's storage that events take, and that everything else does. */
  readonly storage = { events: new PartyLoads(), rest: new PartyLoads() };
  readonly #submittedByRecipients = new LoadTotals();
  readonly #ownByLane = new LoadTotals<DomainName>();
  readonly #backlogs = new LoadTotals();
  readonly #owner: Address;

  constructor(owner: Address) {
    this.#owner = owner;
  }

  add(entry: Counted, change: Load): void {
    const { lane, pending, subscription, party } = entry;
    const stored = { messages: change.messages, bytes: storageFor(entry, change, this.#owner.domain) };
    this.all.add(lane, change);
    if (isOwn(party)) this.#ownByLane.add(lane, change);
    (subscription ? this.storage.events : this.storage.rest).add(party, stored);
    if (subscription) this.#backlogs.add(`${subscription} ${pending[0]}`, change);
    else if (subscription === NO_SUBSCRIPTION) this.notices.add(party, change);
    else {
      this.submitted.add(party === agentParty(this.#owner.name) ? destinationOf(lane) : party, change);
      this.submittedByLane.add(lane, change);
      this.#submittedByRecipients.add(pending.join(" "), change);
    }
  }

  /** Whether a lane stays within the tenant, has some of the agent's own mail, or has only what outsiders caused. */
  trafficOn(lane: DomainName): "internal" | "own" | "outsiders" {
    if (lane === this.#owner.domain) return "internal";
    return this.#ownByLane.of(lane).messages > 0 ? "own" : "outsiders";
  }

  /** The agent's own mail of which every outstanding recipient passes the test. */
  waitingOnlyFor(test: (address: string) => boolean): Load {
    let sum = NO_LOAD;
    for (const [pending, load] of this.#submittedByRecipients.byKey)
      if (pending.split(" ").every(test)) sum = plus(sum, load);
    return sum;
  }

  get backlogTotal(): Load {
    return this.#backlogs.total;
  }

  backlogOf({ id, subscriber }: Backlog): Load {
    return this.#backlogs.of(`${id} ${subscriber}`);
  }

  backlogs(): (Backlog & Load)[] {
    return [...this.#backlogs.byKey].map(([key, load]) => {
      const [id, subscriber = ""] = key.split(" ");
      return { id: Number(id), subscriber, ...load };
    });
  }
}
