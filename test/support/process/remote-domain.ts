import { generateKeyPairSync, randomUUID, sign } from "node:crypto";
import canonicalize from "canonicalize";
import type { Zone } from "./doh-server.ts";

/** A domain hosted somewhere else: its records, and transfers signed as its server would sign them. */
export function remoteDomain(domain: string, ats = "v=atp1 allow=ip:127.0.0.1 deny=all") {
  const pair = generateKeyPairSync("ed25519");
  const publicKey = Buffer.from(pair.publicKey.export({ format: "jwk" }).x, "base64url").toString("base64");
  const keyId = `default.atk._atp.${domain}`;
  const zone: Zone = { [`ats._atp.${domain}`]: { txt: ats }, [keyId]: { txt: `v=atp1 k=ed25519 p=${publicKey}` } };

  function transfer(to: string, payload: object) {
    const timestamp = Math.floor(Date.now() / 1000);
    const fields = { from: `sender@${domain}`, to, timestamp, nonce: randomUUID(), type: "message", payload };
    const signature = sign(null, Buffer.from(canonicalize(fields)), pair.privateKey).toString("base64");
    const headers = Object.keys(fields);
    return { ...fields, signature: { key_id: keyId, algorithm: "ed25519", signature, headers, timestamp } };
  }
  return { zone, publicKey, transfer };
}
