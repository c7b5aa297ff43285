/** An agent as the API shows it. */
import type { EncryptionKey } from "../../src/atp/encryption-key.ts";
import { AGENT_LIMITS, type LimitName, type Limits } from "../../src/provider/limits.ts";
import type { Load } from "../../src/provider/load.ts";
import type { Holdings } from "../../src/provider/operations.ts";
import type { SenderPolicy } from "../../src/provider/sender-policy.ts";
import { type AgentStatus, OPEN_PUBLISHING, type Publishing } from "./account/account.ts";
import type { Core } from "./core.ts";
import type { ArrivalStatus } from "./inbox/status.ts";
import type { SentStatus } from "./outbox/status.ts";
import type { Totals } from "./quota/usage.ts";

export interface AgentView {
  address: string;
  name: string;
  status: AgentStatus;
  created_at: string;
  has_password: boolean;
  policy: SenderPolicy;
  publishing: Publishing;
  encryption_key: EncryptionKey | null;
  limits: Partial<Limits>;
  mailbox: { last_id: number; acknowledged: number; unread: number; unread_bytes: number; expired: number };
  /** How many of the unread are out with workers. */
  leased: number;
  dead_letters: Load;
  /** Mail up to this id came from an export, and its verdicts are the export's. */
  imported_through?: number;
  outbox: Load;
  counts: Totals;
}

export interface Located {
  sent?: SentStatus | undefined;
  arrival?: ArrivalStatus | undefined;
}

/** The mail that went with a deleted agent. */
export interface Discarded {
  unread: number;
  queued: number;
}

export async function viewOf(
  parts: Pick<Core, "account" | "mailbox" | "inbox" | "deadLetters" | "leases" | "queue" | "usage">,
): Promise<AgentView> {
  const { limits } = await parts.account.profile();
  const { mailbox, queue, usage } = parts;
  const { record: account, address } = parts.account;
  return {
    address: address.text,
    name: account.name,
    status: account.status,
    created_at: account.createdAt,
    has_password: account.passwordHash !== null,
    policy: account.policy,
    publishing: account.publishing ?? OPEN_PUBLISHING,
    encryption_key: account.encryptionKey ?? null,
    limits: Object.fromEntries(Object.keys(AGENT_LIMITS).map((name) => [name, limits[name as LimitName]])),
    mailbox: {
      last_id: mailbox.lastId,
      acknowledged: mailbox.acknowledged,
      unread: mailbox.unread.messages,
      unread_bytes: mailbox.unread.bytes,
      expired: parts.inbox.expired,
    },
    leased: parts.leases.current().size,
    dead_letters: parts.deadLetters.load,
    ...(account.importedThrough !== undefined && { imported_through: account.importedThrough }),
    outbox: queue.total,
    counts: usage.totals(),
  };
}

export type AgentHoldings = Omit<Holdings, "agents" | "devices" | "keys">;

export function holdingsOf(
  { account, mailbox, deadLetters, queue }: Pick<Core, "account" | "mailbox" | "deadLetters" | "queue">,
  subscriptions: number,
): AgentHoldings {
  return {
    unread: mailbox.unread.messages + deadLetters.load.messages,
    queued: queue.total.messages,
    subscriptions,
    tokens: account.tokens.list().length,
  };
}
