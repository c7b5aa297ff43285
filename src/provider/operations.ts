/** What the routes for the queue, traces, usage and the audit log answer with. */
import type { Tally, Traffic } from "./usage.ts";

/** Why mail waits, and until when. Both are null while it is being sent. */
export interface Delay {
  last_error: { error: string; detail: string } | null;
  next_attempt_at: string | null;
}

export interface Destination extends Delay {
  /** A domain, or an address that is held by itself. An address's mail counts under its domain too. */
  destination: string;
  kind: "domain" | "address";
  messages: number;
  bytes: number;
  oldest_at: string;
  /** How many attempts in a row have failed. */
  failures: number;
  agents: string[];
}

export interface Queue {
  destinations: Destination[];
  messages: number;
  bytes: number;
}

export interface QueuedMessage extends Delay {
  /** Its place in its agent's outbox. */
  id: number;
  agent: string;
  from: string;
  nonce: string;
  type: string;
  to: string[];
  size: number;
  attempts: number;
  created_at: string;
  expires_at: string;
}

export interface Cancellation {
  cancelled: number;
  /** Left alone, because a round to their domain did not end in time. */
  under_way: number;
  /** Beyond what one call takes. */
  remaining: number;
}

export interface Step {
  at: string | null;
  step:
    | "submitted"
    | "checked"
    | "refused"
    | "deferred"
    | "queued"
    | "delivered"
    | "bounced"
    | "stored"
    | "acknowledged"
    | "unread"
    | "undelivered"
    | "unconfirmed";
  address: string;
  /** Null for what has yet to end. */
  ok: boolean | null;
  detail: string;
}

export interface Trace {
  nonce: string;
  from: string;
  status: "queued" | "delivered" | "acknowledged" | "bounced" | "refused" | "undelivered" | "unconfirmed";
  steps: Step[];
}

export const PERIODS = ["hour", "day", "week", "month"] as const;
export type Period = (typeof PERIODS)[number];

export interface Usage {
  domain: string;
  period: Period;
  step_seconds: number;
  series: (Traffic & { at: string })[];
  totals: Traffic;
  refusals: Tally;
  queued: number;
  quotas: { name: string; used: number; limit: number }[];
  /** The parties that hold most of the tenant's storage. */
  shares: { party: string; bytes: number }[];
}

export interface DomainUsage {
  domain: string;
  claim: string;
  status: string;
  agents: number;
  storage_bytes: number;
  queued: number;
  totals: Traffic;
}

export interface AuditEntry {
  id: number;
  at: string;
  actor: "operator" | "tenant";
  token_id: string | null;
  source: string | null;
  domain: string | null;
  action: string;
  method: string;
  path: string;
  details: object;
}

/** What deleting a domain takes with it. */
export type Holdings = Record<"agents" | "devices" | "unread" | "queued" | "subscriptions" | "keys" | "tokens", number>;
