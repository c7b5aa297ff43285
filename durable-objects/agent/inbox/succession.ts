/** Passes a tombstone from a deleted agent to the next one at its address. */
import type { Env } from "../../env.ts";
import { domainNameAt } from "../../env.ts";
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
  const { domain, name, tombstone: inherited } = account.record;
  const tombstone = tombstoneFor(nonces, inherited, Date.now());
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

/** An alarm job. It sets no alarm of its own, since a tombstone past its time only takes room. */
export function dropTombstone(account: Account): undefined {
  const { tombstone } = account.record;
  if (tombstone && tombstone.until <= Date.now()) account.update({ tombstone: undefined });
}
