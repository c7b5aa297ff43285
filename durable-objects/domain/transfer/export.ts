/** A tenant's settings and keys as they travel in an export. */
import type { DomainName } from "../../../src/atp/address.ts";
import type { Bytes } from "../../../src/bytes.ts";
import { unseal } from "../../../src/provider/sealing.ts";
import { OPEN_POLICY } from "../../../src/provider/sender-policy.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { sealingPurpose, tenantSecretPurpose } from "../../tenant/secrets.ts";
import { type Claim, checkNotDeleting, checkNotImporting } from "../claim/claim.ts";
import type { Core } from "../core.ts";
import type { DomainKey } from "../keys/table.ts";

interface ExportedKey extends Omit<DomainKey, "sealed" | "shownAt"> {
  privateKey: Bytes | null;
}

/** What the operator has granted is not here: that is for the next operator to decide. */
export interface ExportedTenant
  extends Pick<
    Claim,
    "openRegistration" | "policy" | "subscribers" | "atsDirectives" | "setup" | "rotationDays" | "lowered"
  > {
  domain: DomainName;
  /** Agents' webhook secrets are sealed under it. */
  secret: Bytes;
  keys: ExportedKey[];
}

export async function exportTenant({
  env,
  claim,
  keys,
}: Pick<Core, "env" | "claim" | "keys">): Promise<ExportedTenant> {
  checkNotDeleting(claim.current);
  checkNotImporting(claim.current);
  const { id, sealedSecret, domain, openRegistration, policy, atsDirectives, setup, rotationDays, lowered } =
    claim.current;
  const { subscribers = OPEN_POLICY } = claim.current;
  const open = (purpose: string, sealed: string): Promise<Bytes> => unseal(settingsOf(env), purpose, sealed);
  const opened = keys.list().map(async ({ sealed, shownAt: _here, ...key }) => ({
    ...key,
    privateKey: sealed === null ? null : await open(sealingPurpose(id, key.selector), sealed),
  }));
  return {
    ...{ domain, openRegistration, policy, subscribers, atsDirectives, setup, rotationDays, lowered },
    keys: await Promise.all(opened),
    secret: await open(tenantSecretPurpose(id), sealedSecret),
  };
}
