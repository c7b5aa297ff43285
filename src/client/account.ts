/** An agent's account, as it and its tenant see it. */
import type { Call, Transport } from "./transport/transport.ts";

export type Status = "active" | "suspended";

export interface SenderPolicy {
  allow?: string[];
  block?: string[];
}

export interface AgentSummary {
  address: string;
  name: string;
  status: Status;
  created_at: string;
}

export interface AgentInfo extends AgentSummary {
  has_password: boolean;
  policy: SenderPolicy;
  limits: Record<string, number>;
  mailbox: {
    last_id: number;
    acknowledged: number;
    unread: number;
    unread_bytes: number;
    expired: number;
  };
  /** How many of the unread are out with workers. */
  leased: number;
  dead_letters: { messages: number; bytes: number };
  outbox: { messages: number; bytes: number };
}

export function describe(transport: Transport, call: Call = {}): Promise<AgentInfo> {
  return transport.json("GET", "/v1/agent", call);
}
