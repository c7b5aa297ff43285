/** Passes a tombstone to an agent from the one that had its address before: a deleted one, or another claim's. */
import type { Predecessor } from "../../domain/claim/claim.ts";
import type { Env } from "../../env.ts";
import { agentAt, domainNameAt } from "../../env.ts";
import type { Database } from "../../storage/database.ts";
import type { Account, Identity } from "../account/account.ts";
import type { Nonces } from "./nonces.ts";
import type { Tombstone } from "./tombstone.ts";
import { tombstoneFor } from "./tombstone.ts";

interface Parts {
  env: Env;
  db: Database;
  account: Account;
  nonces: Nonces;
}

/** Call it last before the tables are deleted. From then on the agent takes no mail, which the tombstone would lack. */
export async function leaveTombstone({ env, db, account, nonces }: Parts): Promise<void> {
  const { domain, name } = account.record;
  const tombstone = presentTombstone({ account, nonces });
  if (!tombstone) return;
  const wasReadOnly = db.readOnly;
  db.readOnly = true;
  try {
    await domainNameAt(env, domain).putTombstone(name, tombstone);
  } catch (error) {
    db.readOnly = wasReadOnly;
    throw error;
  }
}

export function findTombstone(env: Env, { domain, name }: Identity): Promise<Tombstone | undefined> {
  return domainNameAt(env, domain).tombstoneOf(name);
}

/** What this agent would leave if it were deleted now. */
export function presentTombstone({ account, nonces }: Pick<Parts, "account" | "nonces">): Tombstone | undefined {
  return account.exists ? tombstoneFor(nonces, account.record.tombstone, Date.now()) : undefined;
}

/** For the first mail after the domain has passed from another claim to this one. */
export async function inheritFrom(
  { env, account }: Pick<Parts, "env" | "account">,
  { claim, until }: Predecessor,
): Promise<void> {
  const { record } = account;
  const found = (await agentAt(env, { claim, name: record.name }).tombstone()) ?? (await findTombstone(env, record));
  account.update({ tombstone: found ?? record.tombstone, inheritedUntil: until });
}

/** An alarm job. It sets no alarm of its own, since a tombstone past its time only takes room. */
export function dropTombstone(account: Account): undefined {
  const { tombstone } = account.record;
  if (tombstone && tombstone.until <= Date.now()) account.update({ tombstone: undefined });
}
