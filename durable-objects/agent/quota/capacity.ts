/** The pools of an agent's mail: its mailbox, its outbox with a lane for each domain, and the provider's notices. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Summary } from "../../../src/atp/mail.ts";
import { domainOf, domainsOf } from "../../../src/atp/mail.ts";
import { Refusal } from "../../../src/errors.ts";
import { registeredDomain } from "../../../src/provider/domain-input.ts";
import { ifChosen, type LimitName, type Limits } from "../../../src/provider/limits.ts";
import type { Load } from "../../../src/provider/load.ts";
import { plus, times } from "../../../src/provider/load.ts";
import type { Party } from "../../../src/provider/parties.ts";
import type { Account } from "../account/account.ts";
import type { DeadLetters } from "../inbox/dead-letters.ts";
import type { Mailbox } from "../inbox/mailbox.ts";
import type { Backoffs } from "../outbox/backoff.ts";
import { destinationOf } from "../outbox/loads.ts";
import type { MailQueue } from "../outbox/queue.ts";
import type { Ledger } from "./ledger.ts";
import type { Pool } from "./pool.ts";
import { checkPool } from "./pool.ts";

const NOTICES = { all: 40_000, cap: 10_000 };

type Sized = Pick<Summary, "recipients" | "size">;

interface Parts {
  account: Account;
  ledger: Ledger;
  mailbox: Mailbox;
  deadLetters: DeadLetters;
  queue: MailQueue;
  backoffs: Backoffs;
}

export class Capacity {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  checkMailbox(limits: Limits, party: Party, bytes: number, chosen?: LimitName[]): void {
    const { account, ledger, mailbox, deadLetters } = this.#parts;
    const pool: Pool = {
      name: `the mailbox of ${account.address.text}`,
      code: "MAILBOX_FULL",
      retryAfter: 1,
      stores: [mailbox.unreadByParty.mail, deadLetters.byParty.mail],
      limit: { messages: limits.mailbox_messages, bytes: limits.mailbox_bytes },
      cap: { messages: limits.remote_mailbox_messages, bytes: limits.remote_mailbox_bytes },
      promised: {
        messages: ifChosen("remote_mailbox_messages", limits, chosen),
        bytes: ifChosen("remote_mailbox_bytes", limits, chosen),
      },
    };
    ledger.check(pool, party, { messages: 1, bytes });
  }

  /** @param cause Who is charged for it: the agent itself, or the party that it answers. */
  checkOutbox(limits: Limits, cause: Party, { recipients, size }: Sized): void {
    const { account, ledger, mailbox, deadLetters, queue } = this.#parts;
    const lanes = domainsOf(recipients);
    const isAnswer = cause !== account.party;
    for (const lane of lanes) this.#checkLane(limits, lane, cause === registeredDomain(lane), { recipients, size });
    const pool: Pool = {
      name: `the outbox of ${account.address.text}`,
      code: "OUTBOX_FULL",
      retryAfter: 10,
      // Or a party could refuse its answers, and so turn them into any number of bounces.
      stores: [queue.loads.submitted, mailbox.unreadByParty.aboutOutbox, deadLetters.byParty.aboutOutbox],
      limit: { messages: limits.outbox_messages, bytes: limits.outbox_bytes },
    };
    const load = { messages: lanes.length, bytes: lanes.length * size };
    if (isAnswer) ledger.check(pool, cause, load);
    else for (const lane of lanes) checkPool(pool, { party: destinationOf(lane), name: `mail to ${lane}` }, load);
  }

  /** Mail that waits only for other, full mailboxes takes no room from this message. */
  #checkLane(limits: Limits, lane: DomainName, withSubdomains: boolean, { recipients, size }: Sized): void {
    const { queue, backoffs } = this.#parts;
    const { loads } = queue;
    const name = withSubdomains ? registeredDomain(lane) : lane;
    const waiting = withSubdomains ? loads.submitted.of(name) : loads.submittedByLane.of(lane);
    const most = { messages: limits.lane_messages, bytes: limits.lane_bytes };
    const excess = ({ messages, bytes }: Load): string | undefined =>
      messages >= most.messages
        ? `${most.messages} messages`
        : bytes + size > most.bytes
          ? `${most.bytes} bytes`
          : undefined;
    if (!excess(waiting)) return;
    const isStuck = (address: string): boolean =>
      domainOf(address) === lane && !backoffs.on(lane) && backoffs.on(address) !== undefined;
    const others = loads.waitingOnlyFor((address) => isStuck(address) && !recipients.includes(address));
    const stuck = recipients.find(isStuck);
    // Each further full mailbox gets half as much, so that together they take no more than two lanes' worth.
    const limit = excess(plus(waiting, times(others, stuck ? -1 / 2 : -1)));
    if (!limit) return;
    const detail = `The share of ${stuck ?? name} in the outbox is full: the lane to ${name} has its limit of ${limit} waiting. Try again when some have been delivered.`;
    throw new Refusal("OUTBOX_FULL", detail, { retry_after: 10, share: stuck ?? name });
  }

  /** For mail that the provider writes to a party in the agent's name, and that is not an event. */
  checkNotices(limits: Limits, party: Party, bytes: number): void {
    const { account, ledger, queue } = this.#parts;
    const pool: Pool = {
      name: `the undelivered answers of ${account.address.text}`,
      code: "OUTBOX_FULL",
      retryAfter: 10,
      stores: [queue.loads.notices],
      limit: { messages: NOTICES.all, bytes: limits.outbox_bytes },
      cap: { messages: NOTICES.cap },
    };
    ledger.check(pool, party, { messages: 1, bytes });
  }
}
