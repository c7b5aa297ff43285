/** The signature algorithms of ATP §4.4.2, on WebCrypto. */
import { type Bytes, concat } from "../bytes.ts";
import { derToRaw, rawToDer } from "./ecdsa-der.ts";

export type Algorithm = "ed25519" | "rsa" | "ecdsa";
export type Curve = keyof typeof CURVES;
type Hash = keyof typeof HASHES;

export const CURVES = {
  prime256v1: { name: "P-256", bytes: 32 },
  secp384r1: { name: "P-384", bytes: 48 },
  secp521r1: { name: "P-521", bytes: 66 },
} as const;

export const HASHES = {
  sha256: { name: "SHA-256", bytes: 32 },
  sha384: { name: "SHA-384", bytes: 48 },
  sha512: { name: "SHA-512", bytes: 64 },
} as const;

/** An ATK record's `k=`, `n=` and `h=`. */
export type KeyKind =
  { algorithm: "ed25519" } | { algorithm: "rsa"; hash: Hash } | { algorithm: "ecdsa"; curve: Curve; hash: Hash };

export interface Key {
  kind: KeyKind;
  key: CryptoKey;
}

const MIN_RSA_BITS = 2048;
/** Bounds the work that a stranger's key can ask of us. */
const MAX_RSA_BITS = 16_384;
const ED25519_SPKI_PREFIX = Uint8Array.of(0x30, 0x2a, 0x30, 0x05, 0x06, 0x03, 0x2b, 0x65, 0x70, 0x03, 0x21, 0x00);

function parametersOf(kind: KeyKind): { name: string; hash?: string; namedCurve?: string } {
  if (kind.algorithm === "ed25519") return { name: "Ed25519" };
  const hash = HASHES[kind.hash].name;
  return kind.algorithm === "rsa"
    ? { name: "RSA-PSS", hash }
    : { name: "ECDSA", hash, namedCurve: CURVES[kind.curve].name };
}

function modulusBits(key: CryptoKey): number {
  return "modulusLength" in key.algorithm ? Number(key.algorithm.modulusLength) : 0;
}

/** Loads an SPKI key, or the 32 raw bytes of an Ed25519 key. Throws a plain Error that names the fault. */
export async function importPublicKey(kind: KeyKind, bytes: Bytes): Promise<Key> {
  const spki = kind.algorithm === "ed25519" && bytes.length === 32 ? concat([ED25519_SPKI_PREFIX, bytes]) : bytes;
  const key = await crypto.subtle.importKey("spki", spki, parametersOf(kind), false, ["verify"]).catch(() => {
    throw new Error(`it is not a valid ${kind.algorithm === "ecdsa" ? kind.curve : kind.algorithm} public key`);
  });
  const bits = modulusBits(key);
  if (kind.algorithm === "rsa" && (bits < MIN_RSA_BITS || bits > MAX_RSA_BITS)) {
    throw new Error(`the RSA key has ${bits} bits, and ${MIN_RSA_BITS} to ${MAX_RSA_BITS} are accepted`);
  }
  return { kind, key };
}

export async function importPrivateKey(kind: KeyKind, pkcs8: Bytes): Promise<Key> {
  return { kind, key: await crypto.subtle.importKey("pkcs8", pkcs8, parametersOf(kind), false, ["sign"]) };
}

/** A new pair: the private key as PKCS #8, the public key as an ATK record publishes it. */
export async function generateKeyPair(kind: KeyKind): Promise<{ privateKey: Bytes; publicKey: Bytes }> {
  const size = kind.algorithm === "rsa" ? { modulusLength: 3072, publicExponent: Uint8Array.of(1, 0, 1) } : {};
  const parameters = { ...parametersOf(kind), ...size };
  const pair = (await crypto.subtle.generateKey(parameters, true, ["sign", "verify"])) as CryptoKeyPair;
  const exported = async (format: "raw" | "spki" | "pkcs8", key: CryptoKey): Promise<Bytes> =>
    new Uint8Array((await crypto.subtle.exportKey(format, key)) as ArrayBuffer);
  return {
    privateKey: await exported("pkcs8", pair.privateKey),
    // The reference server loads only raw Ed25519 keys.
    publicKey: await exported(kind.algorithm === "ed25519" ? "raw" : "spki", pair.publicKey),
  };
}

export async function signBytes({ kind, key }: Key, data: Bytes): Promise<Bytes> {
  const salt = kind.algorithm === "rsa" ? { saltLength: HASHES[kind.hash].bytes } : {};
  const signature = new Uint8Array(await crypto.subtle.sign({ ...parametersOf(kind), ...salt }, key, data));
  return kind.algorithm === "ecdsa" ? rawToDer(signature) : signature;
}

/** The draft leaves the PSS salt and the ECDSA encoding unstated, so both usual choices of each verify. */
export async function verifyBytes({ kind, key }: Key, signature: Bytes, data: Bytes): Promise<boolean> {
  const verify = (bytes: Bytes, salt: { saltLength?: number } = {}): Promise<boolean> =>
    crypto.subtle.verify({ ...parametersOf(kind), ...salt }, key, bytes, data).catch(() => false);
  if (kind.algorithm === "ed25519") return verify(signature);
  if (kind.algorithm === "rsa") {
    const hashBytes = HASHES[kind.hash].bytes;
    const longest = Math.ceil((modulusBits(key) - 1) / 8) - hashBytes - 2;
    return (await verify(signature, { saltLength: hashBytes })) || verify(signature, { saltLength: longest });
  }
  const raw = derToRaw(signature, CURVES[kind.curve].bytes);
  return (raw !== undefined && (await verify(raw))) || verify(signature);
}
