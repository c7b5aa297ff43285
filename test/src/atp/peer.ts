/** Another server's side of a transfer, on node:crypto, sharing no code with ours. */
import { generateKeyPairSync, type KeyObject, sign } from "node:crypto";
import type { Json, JsonObject } from "../../../src/atp/json.ts";
import { importPrivateKey, importPublicKey, type Key, type KeyKind } from "../../../src/atp/keys.ts";
import type { Mail } from "../../../src/atp/mail.ts";
import { parseSigned, type Signer, verify } from "../../../src/atp/signature.ts";
import { NOW } from "../fixtures.ts";

export const KEY_ID = "s1.atk._atp.sender.test";
export const ED25519: KeyKind = { algorithm: "ed25519" };
export const FIELDS = {
  from: "alice@sender.test",
  to: "bob@receiver.test",
  timestamp: NOW,
  nonce: "n-1",
  type: "message",
  payload: { body: "Hello" },
};

export function spki(key: KeyObject): Uint8Array<ArrayBuffer> {
  return new Uint8Array(key.export({ type: "spki", format: "der" }));
}

export function pkcs8(key: KeyObject): Uint8Array<ArrayBuffer> {
  return new Uint8Array(key.export({ type: "pkcs8", format: "der" }));
}

export const pair = generateKeyPairSync("ed25519");
const publicKey: Key = await importPublicKey(ED25519, spki(pair.publicKey));
export const signer: Signer = { keyId: KEY_ID, key: await importPrivateKey(ED25519, pkcs8(pair.privateKey)) };

export function canonical(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(canonical).join(",")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const members = Object.entries(value).sort(([one], [other]) => (one < other ? -1 : 1));
  return `{${members.map(([key, member]) => `${JSON.stringify(key)}:${canonical(member)}`).join(",")}}`;
}

/** @param text The bytes to sign, when they are not the canonical form of `fields`. */
export function signedByPeer(fields: JsonObject, overrides: JsonObject = {}, text = canonical(fields)): JsonObject {
  const signature = sign(null, Buffer.from(text), pair.privateKey).toString("base64");
  const headers = Object.keys(fields);
  return { ...fields, signature: { key_id: KEY_ID, algorithm: "ed25519", signature, headers, ...overrides } };
}

export async function receive(message: Json, key = publicKey): Promise<Mail> {
  return verify(parseSigned(message), key);
}
