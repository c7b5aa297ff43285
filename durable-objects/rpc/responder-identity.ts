/** The bridge's EDHOC identity, from the Responder object. */
import type { Identity } from "../../src/coap/edhoc/credential.ts";
import { makeCredential } from "../../src/coap/edhoc/credential.ts";
import type { BridgeEnv } from "../bridge-env.ts";
import { responderOf } from "../bridge-env.ts";

/** The key never changes, so each isolate asks for it once. */
let known: Identity | undefined;

/** Nothing that goes into the credential may ever change. */
export async function responderIdentity(env: BridgeEnv): Promise<Identity> {
  if (known) return known;
  const privateKey = await responderOf(env).privateKey();
  known = { privateKey, credential: makeCredential(privateKey, Uint8Array.of(0), "agentpost-bridge") };
  return known;
}
