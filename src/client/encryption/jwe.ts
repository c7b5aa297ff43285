/** End-to-end encryption (ATP §8.3.2): a payload as compact JWE, with ECDH-ES and A256GCM. */
import { CompactEncrypt, compactDecrypt, importJWK } from "jose";
import { isObject, type JsonObject } from "../../atp/json.ts";
import { utf8 } from "../../bytes.ts";
import { messageOf } from "../../errors.ts";
import { addressOf } from "../address.ts";
import { AgentpostError } from "../error.ts";
import type { Draft, Envelope, Opened } from "../message.ts";
import type { PrivateKey, PublicKey } from "../sealer.ts";
import { notAPayload } from "../sending/draft.ts";
import { toJson } from "../transport/json.ts";
import { ALGORITHM, publicKeyOf } from "./keys.ts";

const CIPHER = "A256GCM";
/** Providers act on these, so they travel outside the seal. */
const VISIBLE = ["timeout", "ack_required"];

/** What a seal is bound to. Whoever copies one into another message cannot have it opened there. */
function bindingOf(message: Omit<Draft, "payload"> & { from: string }): JsonObject {
  const { from, to, type, nonce, in_reply_to = null } = message;
  return { from: addressOf(from).mailbox, to: addressOf(to).mailbox, type, nonce, in_reply_to };
}

export async function seal(from: string, draft: Draft, key: PublicKey, replyKey?: PublicKey): Promise<JsonObject> {
  const payload: unknown = JSON.parse(toJson(draft.payload, "payload"));
  if (!isObject(payload)) throw notAPayload(payload);
  const fields = Object.entries(payload);
  const plaintext = utf8(JSON.stringify(Object.fromEntries(fields.filter(([name]) => !VISIBLE.includes(name)))));
  const header = { alg: ALGORITHM, enc: CIPHER, atp: bindingOf({ ...draft, from }), reply_key: replyKey };
  try {
    const recipient = await importJWK(publicKeyOf(key), ALGORITHM);
    const jwe = await new CompactEncrypt(plaintext).setProtectedHeader(header).encrypt(recipient);
    return { ...Object.fromEntries(fields.filter(([name]) => VISIBLE.includes(name))), jwe };
  } catch (cause) {
    throw new AgentpostError("INVALID_KEY", `The key of ${draft.to} cannot be used: ${messageOf(cause)}.`, { cause });
  }
}

type Unsealed = Opened & { replyKey?: PublicKey };

async function unseal(envelope: Envelope, jwe: string, key: PrivateKey): Promise<Unsealed> {
  const { plaintext, protectedHeader } = await compactDecrypt(jwe, await importJWK(key, ALGORITHM), {
    keyManagementAlgorithms: [ALGORITHM],
    contentEncryptionAlgorithms: [CIPHER],
    maxDecompressedLength: 0,
  });
  const { atp, reply_key: replyKey } = protectedHeader;
  for (const [field, value] of Object.entries(bindingOf(envelope))) {
    if (!isObject(atp) || atp[field] !== value) throw new Error(`it was sealed for a message with another ${field}`);
  }
  const payload: unknown = JSON.parse(new TextDecoder().decode(plaintext));
  if (!isObject(payload)) throw new Error("it holds no JSON object");
  const visible = Object.entries(envelope.payload).filter(([name]) => VISIBLE.includes(name));
  return {
    payload: { ...payload, ...Object.fromEntries(visible) },
    sealed: true,
    ...(isObject(replyKey) && { replyKey: replyKey as unknown as PublicKey }),
  };
}

/** Never throws: anyone can send a seal that does not open, and that must not stop a reader. */
export async function open(envelope: Envelope, keys: readonly PrivateKey[]): Promise<Unsealed> {
  const { payload } = envelope;
  if (typeof payload.jwe !== "string") return { payload, sealed: false };
  const faults = new Set<string>();
  for (const key of keys) {
    try {
      return await unseal(envelope, payload.jwe, key);
    } catch (error) {
      // JSON.parse would quote the plaintext.
      faults.add(error instanceof SyntaxError ? "it holds no JSON" : messageOf(error));
    }
  }
  const why = [...faults].join("; ") || "this client has no encryption key";
  return { payload, sealed: false, unreadable: `The sealed payload does not open: ${why}.` };
}
