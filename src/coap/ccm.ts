// AES-CCM-16-64-128 (RFC 9053 §4.2): the CCM mode of RFC 3610 with an 8-byte tag and a 13-byte nonce.
// WebCrypto has no CCM, so this lays out its blocks and leaves CBC and CTR to @noble/ciphers.
import { cbc, ctr } from "@noble/ciphers/aes.js";
import { equalBytes } from "@noble/ciphers/utils.js";
import { type Bytes, concat } from "../bytes.ts";
import { CoapError } from "./error.ts";

export const KEY_BYTES = 16;
export const NONCE_BYTES = 13;
const TAG_BYTES = 8;
const MAX_PLAINTEXT_BYTES = 0xffff;

const BLOCK_BYTES = 16;
const LENGTH_BYTES = 2;
/** Longer associated data has another length encoding, which nothing here needs. */
const MAX_ASSOCIATED_BYTES = 0xfeff;

/** A key and nonce must never seal two different messages. */
export function seal(key: Bytes, nonce: Bytes, associated: Bytes, plaintext: Bytes): Bytes {
  checkSizes(nonce, associated, plaintext.length);
  const { tag, text } = applyKeystream(key, nonce, mac(key, nonce, associated, plaintext), plaintext);
  return concat([text, tag]);
}

export function open(key: Bytes, nonce: Bytes, associated: Bytes, sealed: Bytes): Bytes {
  const length = sealed.length - TAG_BYTES;
  if (length < 0) throw new CoapError("malformed", "The ciphertext is shorter than its tag.");
  checkSizes(nonce, associated, length);
  const { tag, text } = applyKeystream(key, nonce, sealed.subarray(length), sealed.subarray(0, length));
  if (!equalBytes(tag, mac(key, nonce, associated, text))) throw new CoapError("unauthentic", "Decryption failed.");
  return text;
}

function checkSizes(nonce: Bytes, associated: Bytes, length: number): void {
  if (nonce.length !== NONCE_BYTES) throw new RangeError(`A nonce has ${NONCE_BYTES} bytes.`);
  if (length > MAX_PLAINTEXT_BYTES || associated.length > MAX_ASSOCIATED_BYTES) {
    throw new CoapError("too-large", "The message is too long to encrypt in one piece.");
  }
}

/** RFC 3610 §2.2. */
function mac(key: Bytes, nonce: Bytes, associated: Bytes, plaintext: Bytes): Bytes {
  const flags = (associated.length > 0 ? 0x40 : 0) | (((TAG_BYTES - 2) / 2) << 3) | (LENGTH_BYTES - 1);
  const blocks: Uint8Array[] = [Uint8Array.of(flags), nonce, lengthOf(plaintext)];
  if (associated.length > 0) blocks.push(lengthOf(associated), associated, padding(LENGTH_BYTES + associated.length));
  blocks.push(plaintext, padding(plaintext.length));
  const chain = cbc(key, new Uint8Array(BLOCK_BYTES), { disablePadding: true }).encrypt(concat(blocks));
  return new Uint8Array(chain.subarray(-BLOCK_BYTES, TAG_BYTES - BLOCK_BYTES));
}

/** RFC 3610 §2.3: counter block 0 covers the tag, and the rest cover the text. */
function applyKeystream(key: Bytes, nonce: Bytes, tag: Bytes, text: Bytes): { tag: Bytes; text: Bytes } {
  const counter = concat([Uint8Array.of(LENGTH_BYTES - 1), nonce, new Uint8Array(LENGTH_BYTES)]);
  const output = ctr(key, counter).encrypt(concat([tag, padding(TAG_BYTES), text]));
  return { tag: output.slice(0, TAG_BYTES), text: output.slice(BLOCK_BYTES) };
}

function lengthOf({ length }: Bytes): Bytes {
  return Uint8Array.of(length >> 8, length & 0xff);
}

function padding(length: number): Bytes {
  return new Uint8Array((BLOCK_BYTES - (length % BLOCK_BYTES)) % BLOCK_BYTES);
}
