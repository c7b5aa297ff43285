/** Makes a signing key, with its private half sealed for its claim. */
import { type Algorithm, generateKeyPair, type KeyKind } from "../../../src/atp/keys.ts";
import { toBase64 } from "../../../src/bytes.ts";
import { seal } from "../../../src/provider/sealing.ts";
import type { Settings } from "../../../src/provider/settings.ts";
import { sealingPurpose } from "../../tenant/secrets.ts";
import type { NewKey } from "./table.ts";

const KINDS: Record<Algorithm, KeyKind> = {
  ed25519: { algorithm: "ed25519" },
  rsa: { algorithm: "rsa", hash: "sha256" },
  ecdsa: { algorithm: "ecdsa", curve: "prime256v1", hash: "sha256" },
};

export async function generateKey(
  settings: Settings,
  claim: string,
  selector: string,
  algorithm: Algorithm,
): Promise<NewKey> {
  const kind = KINDS[algorithm];
  const { privateKey, publicKey } = await generateKeyPair(kind);
  const sealed = await seal(settings, sealingPurpose(claim, selector), privateKey);
  return { selector, kind, publicKey: toBase64(publicKey), sealed, outside: false };
}
