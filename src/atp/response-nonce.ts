/** The nonce under which a worker answers a request. It is the same in every process, so a request is answered once. */
import { sha256 } from "@noble/hashes/sha2.js";
import { toHex, utf8 } from "../bytes.ts";

export const RESPONSE_NONCE = "response.";

/** @param from As the request spells it. */
export function responseNonce({ from, nonce }: { from: string; nonce: string }): string {
  return RESPONSE_NONCE + toHex(sha256(utf8(`${from} ${nonce}`)).subarray(0, 16));
}
