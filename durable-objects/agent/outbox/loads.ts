/** What the outbox holds, summed in memory in each of the ways that a limit counts it. */
import type { DomainName } from "../../../src/atp/address.ts";
import { domainOf } from "../../../src/atp/mail.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import { type Load, LoadTotals } from "../quota/load.ts";

/** Stands for the subscription in the provider's mail that is not an event: answers, and notices of an end. */
export const NO_SUBSCRIPTION = 0;

/** Names a subscription's undelivered events. */
export interface Backlog {
  id: number;
  subscriber: string;
}

function keyOf({ id, subscriber }: Backlog): string {
  return `${id} ${id === NO_SUBSCRIPTION ? registeredDomain(domainOf(subscriber)) : subscriber}`;
}

export class OutboxLoads {
  readonly all = new LoadTotals<DomainName>();
  readonly own = new LoadTotals<DomainName>();
  readonly #backlogs = new LoadTotals();

  /** @param recipient An address, or for mail that is not an event just its lane. */
  add(recipient: string, subscription: number | null, change: Load): void {
    this.all.add(domainOf(recipient), change);
    if (subscription === null) this.own.add(domainOf(recipient), change);
    else this.#backlogs.add(keyOf({ id: subscription, subscriber: recipient }), change);
  }

  get backlogTotal(): Load {
    return this.#backlogs.total;
  }

  backlogOf(backlog: Backlog): Load {
    return this.#backlogs.of(keyOf(backlog));
  }

  backlogs(): (Backlog & Load)[] {
    return [...this.#backlogs.byKey].flatMap(([key, load]) => {
      const [id, subscriber = ""] = key.split(" ");
      return Number(id) === NO_SUBSCRIPTION ? [] : { id: Number(id), subscriber, ...load };
    });
  }
}
