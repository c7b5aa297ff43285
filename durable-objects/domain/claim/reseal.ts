/** Moves everything that a Domain holds sealed to the present master secret. */
import { reseal } from "../../../src/provider/sealing.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import type { Env } from "../../env.ts";
import { sealingPurpose, tenantSecretPurpose } from "../../tenant/secrets.ts";
import type { Feature, SealedSecret } from "../feature.ts";
import type { KeyStates } from "../keys/states.ts";
import type { KeyTable } from "../keys/table.ts";
import type { ClaimStore } from "./store.ts";

interface Parts {
  env: Env;
  claim: ClaimStore;
  keys: KeyTable;
  keyStates: KeyStates;
}

/** Says how many secrets were under the previous one. */
export async function resealSecrets({ env, claim, keys, keyStates }: Parts, features: Feature[]): Promise<number> {
  const { id, sealedSecret } = claim.current;
  let count = 0;
  const move = async ({ purpose, sealed, replace }: SealedSecret): Promise<void> => {
    const resealed = await reseal(settingsOf(env), purpose, sealed);
    if (resealed === sealed) return;
    replace(resealed);
    count++;
  };
  for (const { selector, sealed } of keys.list()) {
    if (!sealed) continue;
    await move({
      purpose: sealingPurpose(id, selector),
      sealed,
      replace: (resealed) => keys.replaceSealed(sealed, resealed),
    });
  }
  await move({
    purpose: tenantSecretPurpose(id),
    sealed: sealedSecret,
    replace: (resealed) => claim.update({ sealedSecret: resealed }),
  });
  for (const feature of features) {
    for (const secret of feature.sealedSecrets?.() ?? []) await move(secret);
  }
  if (count > 0) keyStates.applyChange();
  return count;
}
