/** The beginning and the end of a claim. */
import type { DomainName } from "../../src/atp/address.ts";
import type { Algorithm } from "../../src/atp/keys.ts";
import { OPEN_POLICY } from "../../src/provider/sender-policy.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { agentAt, directoryOf, domainNameAt } from "../env.ts";
import { mintToken } from "../storage/token-table.ts";
import { alreadyHosted, needsNoProof } from "../tenant/ownership.ts";
import { forgetProfile } from "../tenant/profile-cache.ts";
import { newTenantSecret } from "../tenant/secrets.ts";
import type { Claim, Setup } from "./claim.ts";
import { awaitDns } from "./key-states.ts";
import { type DomainKey, newKey } from "./keys.ts";
import { firstWatch } from "./ownership.ts";
import type { Publisher } from "./publisher.ts";
import { ownSelector } from "./selectors.ts";
import type { Tenant } from "./tenant.ts";

const ROTATION_DAYS = 90;
const AGENTS_PER_STEP = 100;

export interface NewClaim {
  domain: DomainName;
  setup: Setup;
  algorithm: Algorithm;
}

/** What an imported claim begins with, in place of the defaults and a new key. */
export interface Inheritance {
  claim: Partial<Claim>;
  keys: DomainKey[];
}

/** Gives the tenant's first token. */
export async function createClaim(
  tenant: Tenant,
  id: string,
  { domain, setup, algorithm }: NewClaim,
  inherited?: Inheritance,
): Promise<string> {
  const settings = settingsOf(tenant.env);
  const exempt = needsNoProof(settings, domain);
  const key = await newKey(settings, id, ownSelector(1), algorithm);
  const { token, hash } = await mintToken({ scope: "tenant", claim: id });
  const sealedSecret = await newTenantSecret(settings, id);
  tenant.db.create(() => {
    if (inherited) tenant.keys.restore(inherited.keys);
    else tenant.keys.add(key, Date.now());
    if (!exempt) tenant.watch.set(firstWatch(Date.now()));
    tenant.tokens.add(hash);
    tenant.save({
      id,
      domain,
      createdAt: new Date(Date.now()).toISOString(),
      standing: "pending",
      sealedSecret,
      suspended: false,
      openRegistration: false,
      policy: OPEN_POLICY,
      atsDirectives: [],
      setup,
      mirrored: setup === "cname",
      rotationDays: exempt ? null : ROTATION_DAYS,
      granted: {},
      lowered: {},
      unlisted: true,
      ...inherited?.claim,
    });
  });
  if (exempt) {
    if ((await domainNameAt(tenant.env, domain).acquire(id)) !== id) {
      await deleteClaim(tenant);
      throw alreadyHosted(domain);
    }
    awaitDns(tenant);
    tenant.save({ ...tenant.claim, standing: "active" });
  }
  await tenant.list();
  return token;
}

/** Says whether everything is gone. If not, the alarm goes on with it. */
export async function deleteClaim(tenant: Tenant, publisher?: Publisher): Promise<boolean> {
  const { env, roster, claim } = tenant;
  if (claim.standing !== "deleting") tenant.save({ ...claim, standing: "deleting" });
  await domainNameAt(env, claim.domain).release(claim.id);
  const { items } = roster.page({ limit: AGENTS_PER_STEP });
  await Promise.all(items.map(({ name }) => agentAt(env, { claim: claim.id, name }).destroy()));
  if (!tenant.db.exists) return true;
  for (const { name } of items) roster.remove(name);
  if (roster.size > 0) {
    tenant.alarm.wakeBy(Date.now());
    await tenant.list();
    return false;
  }
  await publisher?.withdraw();
  await directoryOf(env).remove(claim.domain, claim.id);
  await Promise.all([tenant.db.destroy(), tenant.alarm.clear()]);
  forgetProfile({ claim: claim.id, domain: claim.domain });
  return true;
}
