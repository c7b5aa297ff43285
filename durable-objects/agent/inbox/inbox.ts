/** What happens to admitted mail: it is stored, announced, acknowledged, and in the end deleted. */
import type { Inbound, Mail, Verdicts } from "../../../src/atp/mail.ts";
import type { AckRequest } from "../../../src/provider/leases.ts";
import { receiptText } from "../../../src/provider/leases.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { log } from "../../../src/provider/log.ts";
import { DAY, earliest } from "../../../src/time.ts";
import { reply } from "../../rpc/call.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import { forgottenAt } from "../../storage/day-table.ts";
import type { Account } from "../account/account.ts";
import type { Hooks } from "../feature.ts";
import type { Ledger } from "../quota/ledger.ts";
import type { Usage } from "../quota/usage.ts";
import type { DeadLetters } from "./dead-letters.ts";
import { kindOf, kindOfBody } from "./kind.ts";
import type { Dispatcher } from "./leases/dispatcher.ts";
import type { Leases } from "./leases/leases.ts";
import type { Mailbox } from "./mailbox.ts";
import { storedMessageIn } from "./message-row.ts";
import type { Nonces } from "./nonces.ts";
import type { Retention } from "./retention.ts";
import type { MessageStates } from "./states.ts";
import type { Payer } from "./unread.ts";
import { payerIn } from "./unread.ts";

/** A notice is written inside the mailbox that it is for, so nobody else can have sent it. */
const NOTICE_VERDICTS: Verdicts = { ats: "pass", atk: "pass", dnssec: false };

export interface Acknowledged {
  acknowledged: number;
  unread: number;
  /** The receipts that changed nothing. */
  stale?: string[];
}

interface Parts {
  db: Database;
  alarm: Alarm;
  account: Account;
  mailbox: Mailbox;
  states: MessageStates;
  retention: Retention;
  deadLetters: DeadLetters;
  leases: Leases;
  dispatcher: Dispatcher;
  nonces: Nonces;
  ledger: Ledger;
  usage: Usage;
  hooks: Pick<Hooks, "onStored" | "onMail" | "onDeadLetters">;
}

export class Inbox {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * Call it inside a transaction, so that the message and its nonce commit together, and then call `announce`.
   * For a replay it writes nothing, and gives false.
   */
  store({ mail, verdicts }: Inbound, payer: Payer): boolean {
    const { account, mailbox, nonces, hooks } = this.#parts;
    const now = Date.now();
    if (!nonces.add(mail, mailbox.lastId + 1, payer.party, now)) return false;
    hooks.onStored(mail, mailbox.append(mail, kindOf(mail, account.postmaster), verdicts, payer, now), payer.party);
    return true;
  }

  /** Stores mail from the agent's own postmaster. It cannot fail, so whatever causes a notice has room for it. */
  storeNotices(notices: Mail[], payer: Payer): void {
    for (const mail of notices) this.store({ mail, verdicts: NOTICE_VERDICTS }, payer);
  }

  /** Call it with no await since the write, so that the alarm commits with it. */
  announce({ retention_days }: Limits): void {
    const { alarm, usage, dispatcher, hooks } = this.#parts;
    const now = Date.now();
    usage.onMail();
    alarm.wakeBy(Math.min(forgottenAt(now), now + retention_days * DAY));
    dispatcher.serveWaiters();
    hooks.onMail();
  }

  /** Call it after anything has left the unread mail. That can free storage, and can bring the next sweep nearer. */
  async onFreed(): Promise<void> {
    const { alarm, account, ledger } = this.#parts;
    const { limits } = await account.profile();
    ledger.onFreed(limits);
    if (!alarm.ringsSoon) alarm.wakeBy(this.nextSweep(limits.retention_days * DAY));
  }

  /** Messages have left the unread mail with no acknowledgement from a reader. */
  onSetAside(): void {
    this.#parts.hooks.onDeadLetters();
    void reply(() => this.onFreed());
  }

  /** For a reader that has given up on a message. */
  giveUp(id: number, deliveries: number): void {
    const { mailbox, states, deadLetters } = this.#parts;
    const row = mailbox.rowOf(id);
    if (!row || mailbox.isAcknowledged(id)) return;
    states.change(() => deadLetters.add(row, deliveries, row.type === "request"));
    this.onSetAside();
  }

  get expired(): number {
    return this.#parts.states.marks.expired;
  }

  async acknowledge(request: AckRequest): Promise<Acknowledged> {
    const { through = 0, ids = [], receipts = [] } = request;
    const { mailbox, states, leases, dispatcher } = this.#parts;
    const stale = receipts.filter((receipt) => leases.isStale(receipt));
    const each = [...ids, ...receipts.filter((receipt) => !stale.includes(receipt)).map(({ id }) => id)];
    if (each.length === 0) mailbox.acknowledge(through);
    else {
      states.change(() => {
        mailbox.acknowledge(through);
        mailbox.acknowledgeEach(each);
      });
    }
    dispatcher.serveWaiters();
    await this.onFreed();
    return {
      acknowledged: mailbox.acknowledged,
      unread: mailbox.unread.messages,
      ...((request.ids || request.receipts) && { stale: stale.map(receiptText) }),
    };
  }

  /** Puts a dead letter at the end of the log, where cursors see it, with no deliveries. Gives its new id. */
  async retry(id: number): Promise<number> {
    const { db, account, mailbox, nonces, deadLetters } = this.#parts;
    const { limits } = await account.profile();
    const row = deadLetters.rowOf(id);
    const now = Date.now();
    const newId = db.transaction(() => {
      deadLetters.remove(row);
      const appended = mailbox.append(
        row,
        kindOfBody(row.body, account.postmaster),
        storedMessageIn(row),
        payerIn(account, row),
        now,
      );
      nonces.moveTo(row, appended, now);
      return appended;
    });
    this.announce(limits);
    return newId;
  }

  async deleteDeadLetter(id: number): Promise<void> {
    const { deadLetters } = this.#parts;
    deadLetters.remove(deadLetters.rowOf(id));
    await this.onFreed();
  }

  nextSweep(retention: number): number | undefined {
    return earliest([this.#parts.retention.nextSweep(retention), this.#parts.deadLetters.nextSweep(retention)]);
  }

  /** An alarm job: deletes mail that has been kept long enough. */
  async sweep(): Promise<number | undefined> {
    const { account, states, retention, deadLetters } = this.#parts;
    const period = (await account.profile()).limits.retention_days * DAY;
    const now = Date.now();
    const dueAt = this.nextSweep(period);
    if (dueAt === undefined || dueAt > now) return dueAt;
    const expired = states.change(() => {
      const dead = deadLetters.sweep(now, period);
      if (dead.length > 0) states.saveMark({ expired: states.marks.expired + dead.length });
      return [...dead, ...retention.sweep(now, period)];
    });
    for (const { id, sender, nonce } of expired)
      log("info", "expired_unread", { to: account.address.text, id, from: sender, nonce });
    return this.nextSweep(period);
  }
}
