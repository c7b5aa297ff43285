/** What happens to admitted mail: it is stored, announced, acknowledged, and in the end deleted. */
import type { Inbound, Mail, Verdicts } from "../../../src/atp/mail.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { log } from "../../../src/provider/log.ts";
import { DAY } from "../../../src/time.ts";
import type { Alarm } from "../../storage/alarm.ts";
import { forgottenAt } from "../../storage/day-table.ts";
import type { Account } from "../account/account.ts";
import type { Hooks } from "../feature.ts";
import type { Ledger } from "../quota/ledger.ts";
import type { Usage } from "../quota/usage.ts";
import type { Mailbox } from "./mailbox.ts";
import type { Nonces } from "./nonces.ts";
import type { Payer } from "./unread.ts";

/** A notice is written inside the mailbox that it is for, so nobody else can have sent it. */
const NOTICE_VERDICTS: Verdicts = { ats: "pass", atk: "pass", dnssec: false };

export interface Acknowledged {
  acknowledged: number;
  unread: number;
}

interface Parts {
  alarm: Alarm;
  account: Account;
  mailbox: Mailbox;
  nonces: Nonces;
  ledger: Ledger;
  usage: Usage;
  hooks: Pick<Hooks, "onStored" | "onMail">;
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
    const { mailbox, nonces, hooks } = this.#parts;
    const now = Date.now();
    if (!nonces.add(mail, mailbox.lastId + 1, payer.party, now)) return false;
    hooks.onStored(mail, mailbox.append(mail, verdicts, payer, now), payer.party);
    return true;
  }

  /** Stores mail from the agent's own postmaster. It cannot fail, so whatever causes a notice has room for it. */
  storeNotices(notices: Mail[], payer: Payer): void {
    for (const mail of notices) this.store({ mail, verdicts: NOTICE_VERDICTS }, payer);
  }

  /** Call it with no await since the write, so that the alarm commits with it. */
  announce({ retention_days }: Limits): void {
    const { alarm, usage, hooks } = this.#parts;
    const now = Date.now();
    usage.onMail();
    alarm.wakeBy(Math.min(forgottenAt(now), now + retention_days * DAY));
    hooks.onMail();
  }

  /** An acknowledgement can free storage at once, and can bring the next sweep nearer. */
  async acknowledge(through: number): Promise<Acknowledged> {
    const { alarm, account, mailbox, ledger } = this.#parts;
    mailbox.acknowledge(through);
    const { limits } = await account.profile();
    ledger.onFreed(limits);
    alarm.wakeBy(mailbox.nextSweep(limits.retention_days * DAY));
    return { acknowledged: mailbox.acknowledged, unread: mailbox.unread };
  }

  /** An alarm job: deletes mail that has been kept long enough. */
  async sweep(): Promise<number | undefined> {
    const { account, mailbox, usage } = this.#parts;
    const { limits } = await account.profile();
    const retention = limits.retention_days * DAY;
    const dueAt = mailbox.nextSweep(retention);
    if (dueAt === undefined || dueAt > Date.now()) return dueAt;
    // The saved sums cannot be brought up to date once rows are gone, so they are loaded before and saved after.
    const isLarge = mailbox.sumsToSave() !== undefined;
    for (const { id, sender, nonce } of mailbox.sweep(Date.now(), retention)) {
      log("info", "expired_unread", { to: account.address.text, id, from: sender, nonce });
    }
    if (isLarge) usage.saveCheckpoint();
    return mailbox.nextSweep(retention);
  }
}
