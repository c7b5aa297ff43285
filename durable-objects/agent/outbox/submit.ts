/** Takes an agent's own mail into the outbox. */
import { asMessage, checkTimestamp, completeDraft, MAX_AGE, senderMismatch } from "../../../src/atp/envelope.ts";
import type { Json } from "../../../src/atp/json.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { domainsOf } from "../../../src/atp/mail.ts";
import type { Signer } from "../../../src/atp/signature.ts";
import { sign } from "../../../src/atp/signature.ts";
import { BEHIND_A_DEFERRED_MESSAGE } from "../../../src/atp/transfer-answer.ts";
import type { Bytes } from "../../../src/bytes.ts";
import { defers, type Problem, Refusal } from "../../../src/errors.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { refusalName } from "../../../src/provider/usage.ts";
import { earliest, SECOND, toSeconds } from "../../../src/time.ts";
import { problemOf, type Reply } from "../../rpc/call.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import type { Profile } from "../../tenant/profile.ts";
import { checkMaySend } from "../../tenant/sender-check.ts";
import type { Account } from "../account/account.ts";
import type { Hooks } from "../feature.ts";
import type { Capacity } from "../quota/capacity.ts";
import type { Charge, Ledger } from "../quota/ledger.ts";
import type { Rates } from "../quota/rates.ts";
import { recordBytes } from "../quota/records.ts";
import type { Usage } from "../quota/usage.ts";
import type { Lanes } from "./lanes.ts";
import type { MailQueue } from "./queue.ts";
import type { Sent } from "./sent.ts";

/** A message for us to complete and sign, or one that the edge has verified against the tenant's outside key. */
export type Submission = Draft | { presigned: Mail };

interface Draft {
  draft: Json;
  cbor?: Bytes | undefined;
  /** An adapter sends it by itself, because of mail from its recipient. */
  automatic?: boolean | undefined;
  /** An adapter forwards it for this outsider. */
  chargedTo?: Party | undefined;
}

/** The message's nonce, or its refusal. `bounced` says why nothing will be delivered although it was not refused. */
export type Submitted = Reply<string> & { bounced?: string };

interface Parts {
  db: Database;
  alarm: Alarm;
  account: Account;
  rates: Rates;
  ledger: Ledger;
  capacity: Capacity;
  usage: Usage;
  sent: Sent;
  queue: MailQueue;
  lanes: Pick<Lanes, "start">;
  hooks: Pick<Hooks, "checkOutgoing" | "onQueued">;
}

export class Submitter {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** In order, and gives each message's nonce. Once one is deferred, so are later ones to any of its recipients. */
  async submit(submissions: Submission[]): Promise<Submitted[]> {
    const { account, usage, lanes } = this.#parts;
    const profile = await account.profile();
    checkMaySend(profile);
    const signer = await account.signer(profile);
    const deferred = new Map<string, Problem>();
    const queuedFor: string[] = [];
    const replies: Submitted[] = [];
    for (const submission of submissions) {
      let recipients: string[] = [];
      try {
        const mail = await this.#signed(submission, signer);
        recipients = mail.recipients;
        const earlier = recipients.map((recipient) => deferred.get(recipient)).find(Boolean);
        if (earlier) throw Refusal.from({ ...earlier, ...BEHIND_A_DEFERRED_MESSAGE });
        const bounced = await this.#accept(profile, mail, submission);
        queuedFor.push(...recipients);
        replies.push({ value: mail.nonce, ...(bounced && { bounced }) });
      } catch (error) {
        const problem = problemOf(error);
        if (defers(problem)) for (const recipient of recipients) deferred.set(recipient, problem);
        usage.count(refusalName(problem.error));
        replies.push({ problem });
      }
    }
    for (const lane of domainsOf(queuedFor)) lanes.start(lane);
    return replies;
  }

  #signed(submission: Submission, signer: Signer): Mail | Promise<Mail> {
    if (!("draft" in submission)) return submission.presigned;
    const { draft, cbor } = submission;
    return sign(completeDraft(asMessage(draft), this.#parts.account.address, toSeconds(Date.now()), cbor), signer);
  }

  /** A response is charged to whoever asked for it. Copies to anyone else are the agent's own doing. */
  #causeOf({ type, recipients }: Mail, submission: Submission): Party {
    if ("draft" in submission && submission.chargedTo) return submission.chargedTo;
    const { account } = this.#parts;
    const [party, ...others] = new Set(recipients.map((recipient) => account.partyOf(recipient)));
    const isAnswer = type === "response" || ("draft" in submission && submission.automatic);
    return isAnswer && party !== undefined && others.length === 0 ? party : account.party;
  }

  /** For the repeat of a message that has bounced, it gives the reason. */
  async #accept(profile: Profile, mail: Mail, submission: Submission): Promise<string | undefined> {
    const { account, rates, ledger, capacity, sent, queue, hooks } = this.#parts;
    if (mail.sender !== account.address.mailbox) throw senderMismatch(mail.sender, account.address);
    // Before the timestamp is checked, so that the late repeat of a submit whose answer was lost succeeds.
    if (sent.isRepeat(mail)) return sent.bounceOf(mail.nonce);
    checkTimestamp(mail.timestamp, toSeconds(Date.now()));
    hooks.checkOutgoing(mail);
    const party = this.#causeOf(mail, submission);
    capacity.checkOutbox(profile.limits, party, mail);
    const charge: Charge = { party, bytes: queue.storageFor(mail) + recordBytes(mail.nonce, mail.recipients) };
    if (party !== account.party)
      Object.assign(charge, { overdraft: { kind: "answer" }, onOverdrawn: () => ledger.markOverdrawn(party) });
    const askingTenant = rates.spendOnSend(profile, party);
    if (!askingTenant && ledger.hasRoom(profile, charge)) return this.#enqueue(mail, party, submission);
    await askingTenant;
    return ledger.withRoom(profile, charge, () => {
      // Other requests have run meanwhile.
      if (sent.isRepeat(mail)) return sent.bounceOf(mail.nonce);
      capacity.checkOutbox(profile.limits, party, mail);
      return this.#enqueue(mail, party, submission);
    });
  }

  #enqueue(mail: Mail, party: Party, submission: Submission): undefined {
    const { db, alarm, usage, sent, queue, hooks } = this.#parts;
    const now = Date.now();
    const presigned = "presigned" in submission;
    const deadline = earliest([mail.deadline, presigned ? (mail.timestamp + MAX_AGE) * SECOND : null]);
    db.transaction(() => {
      sent.add(mail, queue.add({ mail, createdAt: now, deadline: deadline ?? null, presigned }, party), party, now);
      hooks.onQueued(mail);
    });
    alarm.armWatchdog();
    alarm.wakeBy(deadline);
    usage.count("submitted");
  }
}
