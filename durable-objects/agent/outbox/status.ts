/** Where a message that was sent has got to, by its nonce. */
import type { Failure } from "../../../src/atp/outcome.ts";
import { toIso } from "../../../src/time.ts";
import type { Backoffs } from "./backoff.ts";
import type { Entry, MailQueue } from "./queue.ts";
import type { Ending, Sent, SentRecord } from "./sent.ts";

export interface RecipientStatus {
  address: string;
  status: "queued" | Ending["status"];
  attempts: number;
  /** Why it bounced, or why it waits. */
  error?: string;
  detail?: string;
  next_attempt_at?: string;
  ended_at?: string;
}

export interface SentStatus {
  nonce: string;
  status: "queued" | "delivered" | "bounced";
  created_at: string;
  attempts: number;
  recipients: RecipientStatus[];
}

interface Parts {
  sent: Sent;
  queue: MailQueue;
  backoffs: Backoffs;
}

function reason(failure: Failure | undefined): Pick<RecipientStatus, "error" | "detail"> {
  return failure ? { error: failure.error, detail: failure.detail } : {};
}

function statusFor(backoffs: Backoffs, record: SentRecord, entries: Entry[], address: string): RecipientStatus {
  const entry = entries.find(({ pending }) => pending.includes(address));
  if (entry) {
    const backoff = backoffs.delaying(address);
    const wait = backoff && { ...reason(backoff.failure), next_attempt_at: toIso(backoff.retryAt) };
    return { address, status: "queued", attempts: entry.attempts, ...wait };
  }
  const ending = record.exceptions[address];
  if (!ending) return { address, status: "delivered", attempts: 1 };
  return {
    address,
    status: ending.status,
    attempts: ending.attempts,
    ...reason(ending.failure),
    ended_at: toIso(ending.at),
  };
}

export function sentStatus({ sent, queue, backoffs }: Parts, nonce: string): SentStatus | undefined {
  const record = sent.find(nonce, Date.now());
  // A published event is here only so that its repeat is known.
  if (!record || record.type === "event") return undefined;
  // An id can be used again once its message has left the outbox.
  const stillQueued = queue.header(record.outgoingId)?.summary.nonce === nonce;
  const entries = stillQueued ? queue.entriesOf(record.outgoingId, record.recipients) : [];
  const recipients = record.recipients.map((address) => statusFor(backoffs, record, entries, address));
  const bounced = recipients.some(({ status }) => status === "bounced");
  return {
    nonce,
    status: stillQueued ? "queued" : bounced ? "bounced" : "delivered",
    created_at: toIso(record.createdAt),
    attempts: Math.max(...recipients.map(({ attempts }) => attempts)),
    recipients,
  };
}
