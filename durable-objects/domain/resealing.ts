/** Moves everything that a Domain holds sealed to the present master secret. */
import { reseal } from "../../src/provider/sealing.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { sealingPurpose, tenantSecretPurpose } from "../tenant/secrets.ts";
import { apiTokenPurpose } from "./publisher.ts";
import type { Tenant } from "./tenant.ts";

/** Says how many secrets were under the previous one. Each is replaced only if nothing changed it meanwhile. */
export async function resealTenant(tenant: Tenant): Promise<number> {
  const { env, keys, publishing, claim } = tenant;
  let count = 0;
  const move = async (purpose: string, before: string, store: (after: string) => void): Promise<void> => {
    const after = await reseal(settingsOf(env), purpose, before);
    if (after === before) return;
    store(after);
    count++;
  };
  for (const { selector, sealed } of keys.list()) {
    if (sealed) await move(sealingPurpose(claim.id, selector), sealed, (after) => keys.replaceSealed(sealed, after));
  }
  await move(tenantSecretPurpose(claim.id), claim.sealedSecret, (sealedSecret) =>
    tenant.save({ ...tenant.claim, sealedSecret }),
  );
  const token = publishing.get()?.sealedToken;
  if (token) {
    await move(apiTokenPurpose(claim.id), token, (sealedToken) => {
      if (publishing.get()?.sealedToken === token) publishing.set({ ...publishing.get(), sealedToken });
    });
  }
  if (count > 0) tenant.keysChanged();
  return count;
}
