/** Who an agent is, and its own settings. */
import type { Address, DomainName } from "../../../src/atp/address.ts";
import { POSTMASTER, parseAddress } from "../../../src/atp/address.ts";
import type { EncryptionKey } from "../../../src/atp/encryption-key.ts";
import type { Envelope } from "../../../src/atp/envelope.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import type { Signer } from "../../../src/atp/signature.ts";
import { sign } from "../../../src/atp/signature.ts";
import { Refusal } from "../../../src/errors.ts";
import type { Limits } from "../../../src/provider/limits.ts";
import { lowerOf, namesIn } from "../../../src/provider/limits.ts";
import type { Party } from "../../../src/provider/parties.ts";
import { agentParty, partyOf } from "../../../src/provider/parties.ts";
import { OPEN_POLICY, type SenderPolicy } from "../../../src/provider/sender-policy.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";
import type { Env } from "../../env.ts";
import type { Database, Memo } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import { TokenTable } from "../../storage/token-table.ts";
import type { Profile } from "../../tenant/profile.ts";
import { profileOfClaim, signerOf } from "../../tenant/profile-cache.ts";
import type { Reserved } from "../../tenant/storage.ts";
import type { Tombstone } from "../inbox/tombstone.ts";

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

/** The `account` table's one row. */
export interface AccountRecord extends Identity {
  status: AgentStatus;
  passwordHash: string | null;
  policy: SenderPolicy;
  /** Where this agent has less than its tenant's limits. */
  limits: Partial<Limits>;
  /** What this agent has reserved of the tenant's storage. */
  reserved?: Reserved;
  /** The same in version 1, which did not count by party. */
  leasedBytes?: number;
  passwordChanges?: number;
  publishing?: Publishing;
  encryptionKey?: EncryptionKey | null;
  /** Of the agent that had this address until a few minutes ago. */
  tombstone?: Tombstone | undefined;
  /** The `until` of the last predecessor of its claim from which it has taken a tombstone. */
  inheritedUntil?: number;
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

export function newAccount(identity: Identity, tombstone: Tombstone | undefined): AccountRecord {
  return {
    ...identity,
    tombstone,
    status: "active",
    passwordHash: null,
    policy: OPEN_POLICY,
    limits: {},
  };
}

export class Account {
  readonly tokens: TokenTable;
  readonly #env: Env;
  readonly #record: Document<AccountRecord>;
  readonly #address: Memo<Address>;

  constructor({ env, db }: { env: Env; db: Database }) {
    this.tokens = new TokenTable(db);
    this.#env = env;
    this.#record = new Document(db, "account");
    this.#address = db.memo(() => parseAddress(`${this.record.name}@${this.record.domain}`));
  }

  get exists(): boolean {
    return this.#record.get() !== undefined;
  }

  get record(): AccountRecord {
    const record = this.#record.get();
    if (!record) throw new Refusal("UNKNOWN_RECIPIENT", "The domain has no agent of that name.");
    return record;
  }

  get address(): Address {
    return this.#address();
  }

  /** The agent itself, as one that is charged for storage. */
  get party(): Party {
    return agentParty(this.record.name);
  }

  get postmaster(): string {
    return `${POSTMASTER}@${this.record.domain}`;
  }

  partyOf(address: string): Party {
    return partyOf(address, this.record.domain);
  }

  get isActive(): boolean {
    return this.record.status === "active";
  }

  save(record: AccountRecord): void {
    this.#record.set(record);
  }

  update(changes: Partial<AccountRecord>): void {
    this.save({ ...this.record, ...changes });
  }

  /** The tenant's profile, with this agent's own limits applied. */
  async profile(): Promise<Profile> {
    const profile = await profileOfClaim(this.#env, this.record.claim);
    const limits = lowerOf(profile.limits, this.record.limits, profile.ceilings);
    if (limits === profile.limits) return profile;
    return { ...profile, limits, chosen: [...(profile.chosen ?? []), ...namesIn(this.record.limits)] };
  }

  signer(profile: Profile): Promise<Signer> {
    return signerOf(this.#env, profile);
  }

  /** Signs with the domain's present key. */
  async sign(envelopes: Envelope[]): Promise<Mail[]> {
    if (envelopes.length === 0) return [];
    const signer = await this.signer(await this.profile());
    return Promise.all(envelopes.map((envelope) => sign(envelope, signer)));
  }
}
