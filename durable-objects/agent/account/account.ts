/** Who an agent is, and its own settings. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { EncryptionKey } from "../../../src/atp/encryption-key.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { OPEN_POLICY, type SenderPolicy } from "../../../src/provider/sender-policy.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";

export type AgentStatus = "active" | "suspended";

export interface Publishing {
  subscribers: SenderPolicy;
  /** Whether the postmaster writes when the set of subscriptions changes. */
  notify: boolean;
}

export const OPEN_PUBLISHING: Publishing = { subscribers: OPEN_POLICY, notify: false };

export interface Identity extends AgentRef {
  domain: DomainName;
  createdAt: string;
}

export interface Account extends Identity {
  status: AgentStatus;
  passwordHash: string | null;
  policy: SenderPolicy;
  /** Where this agent has less than its tenant's limits. */
  limits: Partial<Limits>;
  /** This agent's share of the tenant's storage. */
  leasedBytes: number;
  passwordChanges?: number;
  publishing?: Publishing;
  encryptionKey?: EncryptionKey | null;
  /** Set while the agent is being imported. */
  nextPiece?: number;
  /** The last mailbox id that came from an export, and so was not verified here. */
  importedThrough?: number;
}

export interface AccountChanges {
  status?: AgentStatus | undefined;
  /** Null removes it. */
  password?: string | null | undefined;
  policy?: Partial<SenderPolicy> | undefined;
  publishing?: { subscribers?: Partial<SenderPolicy> | undefined; notify?: boolean | undefined } | undefined;
  /** A public JWK. Null removes it. */
  encryptionKey?: object | null | undefined;
  /** Replaces the agent's own limits. */
  limits?: Partial<Limits> | undefined;
}
