/** Seals the bridge's secrets at rest, under a secret of its own. */
import type { Bytes } from "../../src/bytes.ts";
import { Refusal } from "../../src/errors.ts";
import { reseal, seal, unseal } from "../../src/provider/sealing.ts";
import { type BridgeEnv, bridgeSettings } from "../bridge-env.ts";

function secretsOf(env: BridgeEnv): Parameters<typeof seal>[0] {
  const { secret, previousSecret } = bridgeSettings(env);
  return { masterSecret: secret, previousMasterSecret: previousSecret };
}

function doesNotOpen(): never {
  const detail =
    "A stored key does not open with AGENTPOST_BRIDGE_SECRET. The operator must restore the secret, or give the old one as AGENTPOST_PREVIOUS_BRIDGE_SECRET.";
  throw new Refusal("NOT_CONFIGURED", detail);
}

export function sealKey(env: BridgeEnv, purpose: string, key: Bytes): Promise<string> {
  return seal(secretsOf(env), purpose, key);
}

export function unsealKey(env: BridgeEnv, purpose: string, sealed: string): Promise<Bytes> {
  return unseal(secretsOf(env), purpose, sealed).catch(doesNotOpen);
}

/** Gives `sealed` itself if it is under the present secret already. */
export function resealKey(env: BridgeEnv, purpose: string, sealed: string): Promise<string> {
  return reseal(secretsOf(env), purpose, sealed).catch(doesNotOpen);
}
