/** Creates a claim, with its first key and token. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Algorithm } from "../../../src/atp/keys.ts";
import { OPEN_POLICY } from "../../../src/provider/sender-policy.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { toIso } from "../../../src/time.ts";
import { domainNameAt, type Env } from "../../env.ts";
import type { Database } from "../../storage/database.ts";
import { mintToken, type TokenTable } from "../../storage/token-table.ts";
import { alreadyHosted, needsNoProof } from "../../tenant/ownership.ts";
import { newTenantSecret } from "../../tenant/secrets.ts";
import type { CheckState } from "../dns/check-state.ts";
import { generateKey } from "../keys/generate.ts";
import { ownSelector } from "../keys/selectors.ts";
import type { KeyStates } from "../keys/states.ts";
import type { DomainKey, KeyTable } from "../keys/table.ts";
import type { Claim, Setup } from "./claim.ts";
import type { ClaimStore } from "./store.ts";

const ROTATION_DAYS = 90;

interface Parts {
  env: Env;
  db: Database;
  claim: ClaimStore;
  tokens: TokenTable;
  checks: CheckState;
  keys: KeyTable;
  keyStates: KeyStates;
  /** Deletes the claim again. */
  discard(): Promise<unknown>;
}

export interface NewClaim {
  domain: DomainName;
  setup: Setup;
  algorithm: Algorithm;
}

/** What an imported claim begins with, in place of the defaults and a new key. */
export interface ImportedClaim {
  claim: Partial<Claim>;
  keys: DomainKey[];
}

function defaultClaim(id: string, { domain, setup }: NewClaim, sealedSecret: string, needsProof: boolean): Claim {
  return {
    id,
    domain,
    createdAt: toIso(Date.now()),
    standing: "pending",
    sealedSecret,
    suspended: false,
    openRegistration: false,
    policy: OPEN_POLICY,
    atsDirectives: [],
    setup,
    mirrored: setup === "cname",
    rotationDays: needsProof ? ROTATION_DAYS : null,
    granted: {},
    lowered: {},
    unlisted: true,
  };
}

/** Gives the tenant's first token. A claim that needs no proof is active at once. */
export async function createClaim(
  { env, db, claim, tokens, checks, keys, keyStates, discard }: Parts,
  id: string,
  request: NewClaim,
  imported?: ImportedClaim,
): Promise<string> {
  const { domain, algorithm } = request;
  const settings = settingsOf(env);
  const needsProof = !needsNoProof(settings, domain);
  const key = await generateKey(settings, id, ownSelector(1), algorithm);
  const { token, hash } = await mintToken({ scope: "tenant", claim: id });
  const sealedSecret = await newTenantSecret(settings, id);
  if (needsProof) await domainNameAt(env, domain).addPending(id, imported !== undefined);
  db.create(() => {
    if (imported) keys.restore(imported.keys);
    else keys.add(key, Date.now());
    if (needsProof) checks.start();
    tokens.add(hash);
    claim.save({ ...defaultClaim(id, request, sealedSecret, needsProof), ...imported?.claim });
  });
  if (!needsProof) {
    if ((await domainNameAt(env, domain).acquire(id)) !== id) {
      await discard();
      throw alreadyHosted(domain);
    }
    keyStates.onRecordsChanged();
    claim.update({ standing: "active" });
  }
  await claim.updateDirectory();
  return token;
}
