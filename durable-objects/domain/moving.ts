/** A tenant's settings and keys as they travel in an export, and the course of an import. */
import type { DomainName } from "../../src/atp/address.ts";
import type { Bytes } from "../../src/bytes.ts";
import { Refusal } from "../../src/errors.ts";
import { damaged } from "../../src/export/parts.ts";
import { DEFAULT_LIMITS, type LimitName, type Limits } from "../../src/provider/limits.ts";
import { seal, unseal } from "../../src/provider/sealing.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { sealingPurpose, tenantSecretPurpose } from "../tenant/secrets.ts";
import { type Claim, checkNotDeleting } from "./claim.ts";
import type { DomainKey } from "./keys.ts";
import { createClaim } from "./life-cycle.ts";
import type { Tenant } from "./tenant.ts";

export interface MovedKey extends Omit<DomainKey, "sealed" | "shownAt"> {
  privateKey: Bytes | null;
}

/** What the operator has granted is not here: that is for the next operator to decide. */
export interface MovedTenant
  extends Pick<Claim, "openRegistration" | "policy" | "atsDirectives" | "setup" | "rotationDays" | "lowered"> {
  domain: DomainName;
  /** Agents' webhook secrets are sealed under it. */
  secret: Bytes;
  keys: MovedKey[];
}

/** Names a part of an export. */
export interface PartName {
  export: string;
  index: number;
}

export interface ImportStart {
  export: string;
  granted: Partial<Limits>;
}

export async function exportTenant({ env, claim, keys }: Tenant): Promise<MovedTenant> {
  checkNotDeleting(claim);
  if (claim.importing) throw new Refusal("CONFLICT", `${claim.domain} is still being imported.`);
  const open = (purpose: string, sealed: string): Promise<Bytes> => unseal(settingsOf(env), purpose, sealed);
  const moved = keys.list().map(async ({ sealed, shownAt: _here, ...key }) => ({
    ...key,
    privateKey: sealed === null ? null : await open(sealingPurpose(claim.id, key.selector), sealed),
  }));
  const { domain, openRegistration, policy, atsDirectives, setup, rotationDays, lowered } = claim;
  return {
    ...{ domain, openRegistration, policy, atsDirectives, setup, rotationDays, lowered },
    keys: await Promise.all(moved),
    secret: await open(tenantSecretPurpose(claim.id), claim.sealedSecret),
  };
}

/** A new claim like any other, which DNS has yet to prove. Gives the tenant's first token. */
export async function importTenant(
  tenant: Tenant,
  id: string,
  { secret, keys, lowered, ...moved }: MovedTenant,
  start: ImportStart,
): Promise<string> {
  const settings = settingsOf(tenant.env);
  const sealing = keys.map(async ({ privateKey, ...key }) => ({
    ...key,
    shownAt: null,
    sealed: privateKey && (await seal(settings, sealingPurpose(id, key.selector), privateKey)),
  }));
  const setup = settings.dnsZone ? moved.setup : "direct";
  const { granted } = start;
  const ceilings = { ...DEFAULT_LIMITS, ...granted };
  const stillLower = Object.entries(lowered).filter(([name, limit]) => limit < ceilings[name as LimitName]);
  const claim: Partial<Claim> = {
    ...moved,
    setup,
    granted,
    lowered: Object.fromEntries(stillLower),
    sealedSecret: await seal(settings, tenantSecretPurpose(id), secret),
    importing: { export: start.export, index: 0 },
  };
  const inheritance = { claim, keys: await Promise.all(sealing) };
  return createClaim(tenant, id, { domain: moved.domain, setup, algorithm: "ed25519" }, inheritance);
}

/** Lets through the next part, or a repeat of the last. */
export function admitPart({ claim }: Tenant, part: PartName): DomainName {
  checkNotDeleting(claim);
  const { importing, domain } = claim;
  if (!importing) throw new Refusal("CONFLICT", `${domain} is not being imported.`);
  if (part.export !== importing.export) throw damaged("This part is from another export.");
  if (part.index === importing.index + 1 || part.index === importing.index) return domain;
  throw damaged(`Part ${importing.index + 1} is next, and this is part ${part.index}.`);
}

export function notePart(tenant: Tenant, part: PartName, isLast: boolean): void {
  // The end is repeated when its answer was lost.
  if (isLast && !tenant.claim.importing) return;
  admitPart(tenant, part);
  tenant.save({ ...tenant.claim, importing: isLast ? undefined : part });
}
