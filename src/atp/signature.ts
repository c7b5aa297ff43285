/** Message signatures (ATP §4.4). */
import { type Bytes, fromBase64, toBase64, utf8 } from "../bytes.ts";
import { withMembers } from "../cbor/edit.ts";
import { readCbor } from "../cbor/read.ts";
import { quote, Refusal } from "../errors.ts";
import { toDomainName } from "./address.ts";
import { canonicalForm, referenceForm } from "./canonical.ts";
import { asMessage, type Envelope, invalidField, parseEnvelope } from "./envelope.ts";
import { isObject, type Json, type JsonObject } from "./json.ts";
import { type Key, signBytes, verifyBytes } from "./keys.ts";
import { type Mail, toMail } from "./mail.ts";

export interface Signer {
  keyId: string;
  key: Key;
}

/** A well-formed message whose signature has not been verified yet. */
export interface SignedEnvelope {
  envelope: Envelope;
  /** The name of the ATK record, normalised. It is under the sender's domain. */
  keyId: string;
  algorithm: string;
  signatureBytes: Bytes;
  /** The signature object's known fields. Others are dropped, since nothing vouches for them. */
  signature: JsonObject;
}

const KEY_ID = /^([a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*?)\.atk\._atp\.(.+)$/i;
const MAX_SIGNATURE_LENGTH = 4096;
const ALWAYS_LISTED = ["from", "to", "timestamp", "nonce", "type"];
const UNLISTED_BY_THE_REFERENCE = ["payload", "cc", "routing"];

/** The draft never ties the key to the sender. Without this, any domain could sign for any other. */
function senderKeyId(keyId: string, { from }: Envelope): string {
  const [, selector, domain = ""] = (keyId.length <= 512 && KEY_ID.exec(keyId)) || [];
  const name = `${selector?.toLowerCase()}.atk._atp.${from.domain}`;
  if (toDomainName(domain) === from.domain && name.length <= 253) return name;
  const detail = `signature.key_id is ${quote(keyId)}, and must be <selector>.atk._atp.${from.domain}.`;
  throw new Refusal("ATK_KEY_MISMATCH", detail);
}

/** ATP §4.4.3, widened to the lists that the draft's own example and the reference server send. */
function checkHeaders(headers: Json[], fields: JsonObject): void {
  const listed = new Set(headers);
  const present = Object.keys(fields);
  const unlisted = present.filter((field) => !listed.has(field));
  const allPresent = headers.length === listed.size && listed.size === present.length - unlisted.length;
  const onlyTheFive = listed.size === ALWAYS_LISTED.length && ALWAYS_LISTED.every((field) => listed.has(field));
  const excused = onlyTheFive ? UNLISTED_BY_THE_REFERENCE : ["payload"];
  if (allPresent && unlisted.every((field) => excused.includes(field))) return;
  const detail = `signature.headers must list each field of the message once: ${quote(present.join(" "), 200)}.`;
  throw new Refusal("ATK_HEADERS_MISMATCH", detail);
}

export function parseSigned(message: Json, cbor?: Bytes): SignedEnvelope {
  const { signature: given, ...fields } = asMessage(message);
  if (given === undefined || given === null) {
    const detail =
      "The message has no signature. A server must sign it; an agent must send its token in Authorization.";
    throw new Refusal("SIGNATURE_REQUIRED", detail);
  }
  const envelope = parseEnvelope(fields, cbor && withMembers(cbor, { signature: undefined }));
  if (!isObject(given)) throw invalidField("signature", given, "an object");
  const { key_id, algorithm, signature, headers, timestamp } = given;
  if (typeof key_id !== "string") throw invalidField("signature.key_id", key_id, "the name of an ATK record");
  if (typeof algorithm !== "string") throw invalidField("signature.algorithm", algorithm, "ed25519, rsa or ecdsa");
  if (!Array.isArray(headers)) throw invalidField("signature.headers", headers, "an array of field names");
  if (typeof (timestamp ?? 0) !== "number") {
    throw invalidField("signature.timestamp", timestamp, "a number");
  }
  const readable = typeof signature === "string" && signature.length <= MAX_SIGNATURE_LENGTH;
  const signatureBytes = readable ? fromBase64(signature) : undefined;
  if (!readable || !signatureBytes) {
    throw invalidField("signature.signature", signature, `base64 of at most ${MAX_SIGNATURE_LENGTH} characters`);
  }
  const keyId = senderKeyId(key_id, envelope);
  checkHeaders(headers, fields);
  // The reference client cannot read a mailbox in which any signature lacks a timestamp.
  const known = { key_id, algorithm, signature, headers, timestamp: timestamp ?? envelope.timestamp };
  return { envelope, keyId, algorithm, signatureBytes, signature: known };
}

/** Stored mail, to be verified again. */
export function signedEnvelopeOf({ body }: Pick<Mail, "body">): SignedEnvelope {
  if (typeof body === "string") return parseSigned(JSON.parse(body) as Json);
  const { view, bytes } = readCbor(new Uint8Array(body));
  return parseSigned(view, bytes);
}

/** ATP §4.4.5. The result is the only way in for mail that we did not sign ourselves. */
export async function verify(message: SignedEnvelope, key: Key): Promise<Mail> {
  const { envelope, keyId, algorithm, signatureBytes } = message;
  if (algorithm.toLowerCase() !== key.kind.algorithm) {
    const detail = `signature.algorithm is ${quote(algorithm)}, but ${keyId} holds a key for ${key.kind.algorithm}.`;
    throw new Refusal("ATK_KEY_MISMATCH", detail);
  }
  const form = canonicalForm(envelope);
  if (!(await verifyBytes(key, signatureBytes, form.signed))) {
    const alternative = envelope.cbor ? undefined : utf8(referenceForm(envelope.fields));
    if (!alternative || !(await verifyBytes(key, signatureBytes, alternative))) {
      const detail = `Signature verification failed with ${keyId}. Sign the canonical form of every field but signature.`;
      throw new Refusal("ATK_SIGNATURE_INVALID", detail);
    }
  }
  return toMail(envelope, form, keyId, message.signature);
}

export async function sign(envelope: Envelope, { keyId, key }: Signer): Promise<Mail> {
  const form = canonicalForm(envelope);
  return toMail(envelope, form, keyId, {
    key_id: keyId,
    algorithm: key.kind.algorithm,
    signature: toBase64(await signBytes(key, form.signed)),
    headers: Object.keys(envelope.fields),
    timestamp: envelope.timestamp,
  });
}
