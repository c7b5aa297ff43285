import { exportJWK, generateKeyPair } from "jose";
import type { PrivateKey, PublicKey } from "../sealer.ts";

export const ALGORITHM = "ECDH-ES";

/** Makes a key to keep as JSON. P-256 is the default because every runtime has it. */
export async function generateEncryptionKey(curve: "P-256" | "X25519" = "P-256"): Promise<PrivateKey> {
  const { privateKey } = await generateKeyPair(ALGORITHM, { crv: curve, extractable: true });
  const jwk = (await exportJWK(privateKey)) as PrivateKey;
  return { ...publicKeyOf(jwk), d: jwk.d };
}

export function publicKeyOf({ kty, crv, x, y }: PublicKey): PublicKey {
  return { kty, crv, x, ...(y !== undefined && { y }) };
}
