/** Where one message has got to, by its nonce. */
import { domainOf, type Verdicts } from "../../../src/atp/mail.ts";
import type { Failure } from "../../../src/atp/transfer-answer.ts";
import { toIso } from "../../../src/time.ts";
import type { AgentState } from "../state.ts";
import type { Entry } from "./queue.ts";
import type { Ending, SentRecord } from "./sent.ts";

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

export interface ArrivalStatus {
  nonce: string;
  from: string;
  id: number;
  received_at: string;
  acknowledged: boolean;
  /** Absent once the message itself is deleted. */
  verdicts: Verdicts | undefined;
}

export interface Located {
  sent?: SentStatus | undefined;
  arrival?: ArrivalStatus | undefined;
}

function reason(failure: Failure | undefined): Pick<RecipientStatus, "error" | "detail"> {
  return failure ? { error: failure.error, detail: failure.detail } : {};
}

function statusFor({ holds }: AgentState, record: SentRecord, entries: Entry[], address: string): RecipientStatus {
  const entry = entries.find(({ pending }) => pending.includes(address));
  if (entry) {
    const hold = holds.on(domainOf(address)) ?? holds.on(address);
    const wait = hold && { ...reason(hold.failure), next_attempt_at: toIso(hold.retryAt) };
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

export function sentStatus(state: AgentState, nonce: string): SentStatus | undefined {
  const record = state.sent.find(nonce, Date.now());
  // A published event is here only so that its repeat is known.
  if (!record || record.type === "event") return undefined;
  // An id can be used again once its message has left the outbox.
  const stillQueued = state.outbox.header(record.outgoingId)?.summary.nonce === nonce;
  const entries = stillQueued ? state.outbox.entriesOf(record.outgoingId, record.recipients) : [];
  const recipients = record.recipients.map((address) => statusFor(state, record, entries, address));
  const bounced = recipients.some(({ status }) => status === "bounced");
  return {
    nonce,
    status: stillQueued ? "queued" : bounced ? "bounced" : "delivered",
    created_at: toIso(record.createdAt),
    attempts: Math.max(...recipients.map(({ attempts }) => attempts)),
    recipients,
  };
}

export function arrivalStatus({ nonces, mailbox }: AgentState, nonce: string): ArrivalStatus | undefined {
  const arrival = nonces.arrivalOf(nonce, Date.now());
  if (!arrival) return undefined;
  const id = arrival.mailbox_id;
  const acknowledged = id <= mailbox.acknowledged;
  const received_at = toIso(arrival.received_at);
  return { nonce, from: arrival.sender, id, received_at, acknowledged, verdicts: mailbox.verdictsOn(id) };
}
