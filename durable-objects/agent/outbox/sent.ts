/** The `sent` table: what an agent has submitted, and how each delivery ended. */
import type { MessageType } from "../../../src/atp/envelope.ts";
import type { Summary } from "../../../src/atp/mail.ts";
import type { Failure } from "../../../src/atp/outcome.ts";
import { Refusal } from "../../../src/errors.ts";
import type { Party } from "../../../src/provider/parties.ts";
import type { Database } from "../../storage/database.ts";
import { DayTable, dayOf, forgottenAt } from "../../storage/day-table.ts";
import { RowCache } from "../../storage/row-cache.ts";
import type { RecordCharges } from "../quota/records.ts";

export interface Ending {
  status: "delivered" | "unconfirmed" | "bounced";
  attempts: number;
  at: number;
  failure?: Failure;
}

export type RecipientEnding = [recipient: string, Ending];

export interface SentRecord {
  nonce: string;
  digest: string;
  outgoingId: number;
  createdAt: number;
  type: MessageType;
  recipients: string[];
  deadline: number | null;
  /** Of a subscribe request. */
  subscriptionId: string | null;
  /** Where in the mailbox a request's first response is. */
  responseId: number | null;
  /**
   * By recipient. Delivery at the first attempt is not written down, which saves a row: it is what happened to a
   * recipient who is neither here nor in the outbox.
   */
  exceptions: Record<string, Ending>;
}

type Row = Omit<SentRecord, "recipients" | "exceptions"> & { recipients: string; exceptions: string | null };

export class Sent extends DayTable {
  readonly #charges: RecordCharges;
  /** A response looks its request up several times. */
  readonly #requests: RowCache<string, SentRecord>;

  constructor(db: Database, charges: RecordCharges) {
    super(db, "sent", "day, nonce");
    this.#charges = charges;
    this.#requests = new RowCache(db);
  }

  find(nonce: string, now: number): SentRecord | undefined {
    const recent = this.#requests.get(nonce);
    if (recent && now < forgottenAt(recent.createdAt)) return recent;
    const columns = `nonce, digest, outgoing_id AS outgoingId, created_at AS createdAt, type, recipients, exceptions,
                     deadline, subscription_id AS subscriptionId, response_id AS responseId`;
    const row = this.lookUp<Row>(columns, "nonce = ?1", now, nonce);
    return row && { ...row, recipients: row.recipients.split(" "), exceptions: JSON.parse(row.exceptions ?? "{}") };
  }

  has(nonce: string): boolean {
    return this.lookUp("1", "nonce = ?1", Date.now(), nonce) !== undefined;
  }

  /** Whether this very content has been sent under this nonce. It throws if other content has. */
  isRepeat({ nonce, digest }: Pick<Summary, "nonce" | "digest">): boolean {
    const before = this.lookUp<{ digest: string }>("digest", "nonce = ?1", Date.now(), nonce)?.digest;
    if (before !== undefined && before !== digest) {
      throw new Refusal(
        "NONCE_REUSED",
        "You have sent other content under this nonce. Use a new one, or leave it out.",
      );
    }
    return before !== undefined;
  }

  /** Says for whom and why a message has bounced, if it has. */
  bounceOf(nonce: string): string | undefined {
    const endings = Object.entries(this.find(nonce, Date.now())?.exceptions ?? {});
    const bounced = endings.flatMap(([to, { failure }]) => (failure ? `${to} (${failure.error})` : []));
    if (bounced.length === 0) return undefined;
    return `This message has already bounced for ${bounced.join(", ")}, and is not sent again. To try again, use a new nonce.`;
  }

  add(
    summary: Pick<Summary, "nonce" | "digest" | "type" | "recipients" | "deadline" | "topic">,
    outgoingId: number,
    party: Party,
    now: number,
  ): void {
    const { nonce, digest, type, recipients, deadline = null, topic } = summary;
    const subscriptionId = topic?.kind === "subscribe" ? topic.subscriptionId : null;
    const row = [
      this.dayFor(now),
      nonce,
      digest,
      outgoingId,
      now,
      type,
      recipients.join(" "),
      deadline,
      subscriptionId,
    ];
    this.db.run("INSERT INTO sent VALUES (?, ?, ?, ?, ?, ?, ?, NULL, ?, ?, NULL)", ...row);
    this.#charges.add(party, nonce, recipients, now);
    if (type !== "request") return;
    const record = { nonce, digest, outgoingId, createdAt: now, type, recipients, deadline, subscriptionId };
    this.#requests.set(nonce, { ...record, responseId: null, exceptions: {} });
  }

  recordResponse(request: SentRecord, mailboxId: number): void {
    const { createdAt, nonce } = request;
    this.db.run("UPDATE sent SET response_id = ? WHERE day = ? AND nonce = ?", mailboxId, dayOf(createdAt), nonce);
    if (this.#requests.get(nonce)) this.#requests.set(nonce, { ...request, responseId: mailboxId });
  }

  recordEndings(nonce: string, createdAt: number, endings: RecipientEnding[]): void {
    const exceptions = endings.filter(([, { status, attempts }]) => status !== "delivered" || attempts > 1);
    if (exceptions.length === 0) return;
    this.#requests.delete(nonce);
    const update = "UPDATE sent SET exceptions = json_patch(coalesce(exceptions, '{}'), ?) WHERE day = ? AND nonce = ?";
    this.db.run(update, JSON.stringify(Object.fromEntries(exceptions)), dayOf(createdAt), nonce);
  }
}
