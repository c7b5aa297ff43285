/** A device's EDHOC credential, which is given and stored as a CCS in hex. */
import { hexToBytes } from "@noble/hashes/utils.js";
import { type Credential, parseCredential } from "../../../src/coap/edhoc/credential.ts";
import { messageOf, Refusal } from "../../../src/errors.ts";
import { credentialName } from "../../../src/muacp/device-names.ts";

/** All tenants' devices dial one URL, so a shorter kid would soon name two of them. */
const UNIQUE_KID_BYTES = 8;

export function credentialOf(hex: string): Credential {
  try {
    return parseCredential(new Uint8Array(hexToBytes(hex)));
  } catch (error) {
    throw new Refusal("INVALID_KEY", `credential must be a CCS with a P-256 key, in hex. ${messageOf(error)}`);
  }
}

/** The identifiers by which a handshake may refer to it. */
export function identifiersOf({ ccs, kid }: Credential): string[] {
  return [{ ccs }, ...(kid && kid.length >= UNIQUE_KID_BYTES ? [{ kid }] : [])].map(credentialName);
}
