import { exportJWK, generateKeyPair } from "jose";
import { jwk as checkJwk } from "../arguments.ts";
import { AgentpostError } from "../error.ts";
import type { PrivateKey, PublicKey } from "../sealer.ts";

export const ALGORITHM = "ECDH-ES";

/** Makes a key to keep as JSON. P-256 is the default because every runtime has it. */
export async function generateEncryptionKey(curve: "P-256" | "X25519" = "P-256"): Promise<PrivateKey> {
  const { privateKey } = await generateKeyPair(ALGORITHM, { crv: curve, extractable: true }).catch((cause: unknown) => {
    throw new AgentpostError("INVALID_OPTION", 'The curve must be "P-256", or "X25519" where the runtime has it.', {
      cause,
    });
  });
  const jwk = (await exportJWK(privateKey)) as PrivateKey;
  return { ...publicKeyOf(jwk), d: jwk.d };
}

export function publicKeyOf(key: PublicKey): PublicKey {
  const { kty, crv, x, y } = checkJwk(key, "The key") as PublicKey;
  return { kty, crv, x, ...(y !== undefined && { y }) };
}
