/** Builds the Domain's core: the claim, its keys and records, its agents and their quotas. */
import type { Env } from "../env.ts";
import { Alarm } from "../storage/alarm.ts";
import { Database } from "../storage/database.ts";
import { TokenTable } from "../storage/token-table.ts";
import { Provisioning } from "./agents/provisioning.ts";
import { AgentTable } from "./agents/table.ts";
import { createClaim, type ImportedClaim, type NewClaim } from "./claim/create.ts";
import { deleteClaim } from "./claim/delete.ts";
import { resealSecrets } from "./claim/reseal.ts";
import { ClaimStore } from "./claim/store.ts";
import { CheckState } from "./dns/check-state.ts";
import { ClaimRecords } from "./dns/records.ts";
import type { Feature } from "./feature.ts";
import { Keyring } from "./keys/keyring.ts";
import { KeyStates } from "./keys/states.ts";
import { KeyTable } from "./keys/table.ts";
import { MIGRATIONS } from "./migrations.ts";
import { Rates } from "./quota/rates.ts";
import { Reservations } from "./quota/reservations.ts";

export interface Core {
  env: Env;
  db: Database;
  alarm: Alarm;
  claim: ClaimStore;
  tokens: TokenTable;
  checks: CheckState;
  records: ClaimRecords;
  keys: KeyTable;
  keyStates: KeyStates;
  keyring: Keyring;
  rates: Rates;
  reservations: Reservations;
  agents: AgentTable;
  provisioning: Provisioning;
  /** Gives the tenant's first token. */
  createClaim(id: string, request: NewClaim, imported?: ImportedClaim): Promise<string>;
  /** Says whether everything is gone. If not, the alarm goes on with it. */
  deleteClaim(): Promise<boolean>;
  /** Says how many secrets it moved to the present master secret. */
  reseal(): Promise<number>;
}

/** @param features Asked only when a hook is due, since the features are built from the core. */
export function buildCore(state: DurableObjectState, env: Env, features: () => Feature[]): Core {
  const db = new Database(state.storage, MIGRATIONS);
  const hasWork = (): boolean => db.exists && (claim.current.unlisted || !claim.live || checks.required);
  const alarm = new Alarm(state, hasWork);
  const claim: ClaimStore = new ClaimStore({ env, db, alarm });
  const tokens = new TokenTable(db);
  const checks: CheckState = new CheckState({ db, alarm, claim });
  const keys = new KeyTable(db);
  const keyStates = new KeyStates({ db, alarm, claim, checks, keys });
  const keyring = new Keyring({ env, db, claim, keys, keyStates });
  const records = new ClaimRecords({ env, claim, checks, keys });
  const rates = new Rates(env);
  const reservations = new Reservations(db);
  const agents = new AgentTable(db, reservations);
  const onAgentsChanged = (): void => {
    for (const feature of features()) feature.onAgentsChanged?.();
  };
  const provisioning = new Provisioning({ env, db, claim, agents, rates, onAgentsChanged });
  const deletion = { env, db, alarm, claim, agents };
  // A claim that never got its name has left nothing for a feature to erase.
  const discard = (): Promise<boolean> => deleteClaim(deletion, []);
  const creation = { env, db, claim, tokens, checks, keys, keyStates, discard };
  return {
    ...{ env, db, alarm, claim, tokens, checks, records, keys, keyStates, keyring },
    ...{ rates, reservations, agents, provisioning },
    createClaim: (id, request, imported) => createClaim(creation, id, request, imported),
    deleteClaim: () => deleteClaim(deletion, features()),
    reseal: () => resealSecrets({ env, claim, keys, keyStates }, features()),
  };
}
