/** The names under which a device is found from what it shows on the wire. They are part of the stored format. */
import { sha256 } from "@noble/hashes/sha2.js";
import { toHex } from "../bytes.ts";
import type { CredentialReference } from "../coap/edhoc/credential.ts";

/** A pre-shared context goes by its ID Context, and one from EDHOC by our Recipient ID. */
export function contextName({ kid, kidContext }: { kid?: Uint8Array; kidContext?: Uint8Array }): string {
  return kidContext ? `context/${toHex(kidContext)}` : `session/${toHex(kid ?? new Uint8Array())}`;
}

export function credentialName(reference: CredentialReference): string {
  return "kid" in reference ? `kid/${toHex(reference.kid)}` : `ccs/${toHex(sha256(reference.ccs))}`;
}
