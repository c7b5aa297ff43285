/** Creates an agent's account, and changes its settings and tokens. */
import { parseEncryptionKey } from "../../../src/atp/encryption-key.ts";
import { Refusal } from "../../../src/errors.ts";
import { hashPassword } from "../../../src/provider/passwords.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import { mintToken } from "../../storage/token-table.ts";
import type { Hooks } from "../feature.ts";
import type { Tombstone } from "../inbox/tombstone.ts";
import { type Account, type AccountChanges, type Identity, newAccount, OPEN_PUBLISHING } from "./account.ts";
import type { Authenticator } from "./authenticate.ts";

interface Parts {
  db: Database;
  alarm: Alarm;
  account: Account;
  authenticator: Pick<Authenticator, "checkpoint">;
  hooks: Pick<Hooks, "onRevoked" | "onResumed" | "onPolicyChanged">;
  lanes: { retryAllSooner(): void };
}

/** Gives the agent's first token. */
export async function createAccount(
  { db, account }: Pick<Parts, "db" | "account">,
  identity: Identity,
  password: string | undefined,
  tombstone: Tombstone | undefined,
): Promise<string> {
  if (db.exists) throw new Refusal("ALREADY_EXISTS", `${account.address.text} already exists.`);
  const passwordHash = password === undefined ? null : await hashPassword(password);
  const { token, hash } = await mintToken({ scope: "agent", ...identity });
  db.create(() => {
    account.save({ ...newAccount(identity, tombstone), passwordHash });
    account.tokens.add(hash);
  });
  return token;
}

export async function changeAccount(
  { alarm, account, authenticator, hooks, lanes }: Omit<Parts, "db">,
  changes: AccountChanges,
): Promise<void> {
  const { password, status, policy, limits, publishing } = changes;
  const checkNotRevoked = authenticator.checkpoint();
  const encryptionKey = changes.encryptionKey && (await parseEncryptionKey(changes.encryptionKey));
  const passwordHash = typeof password === "string" ? await hashPassword(password) : password;
  checkNotRevoked();
  const before = account.record;
  const { subscribers, notify } = before.publishing ?? OPEN_PUBLISHING;
  account.update({
    ...(encryptionKey !== undefined && { encryptionKey }),
    ...(passwordHash !== undefined && { passwordHash, passwordChanges: (before.passwordChanges ?? 0) + 1 }),
    publishing: { subscribers: { ...subscribers, ...publishing?.subscribers }, notify: publishing?.notify ?? notify },
    status: status ?? before.status,
    policy: { ...before.policy, ...policy },
    limits: limits ?? before.limits,
  });
  if (status === "suspended" || password !== undefined) hooks.onRevoked();
  if (status === "active") {
    lanes.retryAllSooner();
    hooks.onResumed();
  }
  if (policy || publishing?.subscribers) await hooks.onPolicyChanged();
  // The retention period may have changed.
  if (limits) alarm.wakeBy(Date.now());
}

export async function issueToken(
  { account, hooks }: Pick<Parts, "account" | "hooks">,
  revokeOthers: boolean,
): Promise<{ id: string; token: string }> {
  const { id, token, hash } = await mintToken({ scope: "agent", ...account.record });
  account.tokens.add(hash, revokeOthers);
  if (revokeOthers) hooks.onRevoked();
  return { id, token };
}

export function revokeToken({ account, hooks }: Pick<Parts, "account" | "hooks">, id: string): void {
  account.tokens.revoke(id);
  hooks.onRevoked();
}
