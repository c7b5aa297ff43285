// Credentials: a CWT Claims Set around a static P-256 key (RFC 9528 §3.5.2), and how a message names one (§3.5.3).
import { equalBytes } from "@noble/ciphers/utils.js";
import { type Bytes, concat } from "../../bytes.ts";
import { copyOf } from "../octets.ts";
import { COORDINATE_BYTES, checkPublicKey, publicPoint } from "./curve.ts";
import { encodeIdentifier, sequenceOf } from "./encoding.ts";
import { EdhocError } from "./error.ts";
import { SequenceReader } from "./reader.ts";

export { generatePrivateKey } from "./curve.ts";

export interface Credential {
  /** The exact bytes, which the handshake authenticates. */
  ccs: Bytes;
  /** The x-coordinate. */
  publicKey: Bytes;
  kid?: Bytes;
  subject?: string;
}

/** What a peer claims to be. It proves nothing until the handshake has verified it against a trusted credential. */
export type CredentialReference = { kid: Bytes } | { ccs: Bytes };

export interface Identity {
  privateKey: Bytes;
  credential: Credential;
  /** Sends the whole credential, not its kid. One with no kid always travels this way. */
  sendByValue?: boolean;
}

const MAX_CREDENTIAL_BYTES = 512;

const CLAIM = { subject: 2, confirmation: 8 };
const COSE_KEY = 1;
const KEY = { type: 1, kid: 2, curve: -1, x: -2, y: -3, d: -4 };
const EC2 = 2;
const P256 = 1;

/** The start of a map whose one entry is the COSE header parameter `kid`, or `kccs`. */
const KID_HEADER = Uint8Array.of(0xa1, 4);
const KCCS_HEADER = Uint8Array.of(0xa1, 14);

export function makeCredential(privateKey: Bytes, kid: Bytes, subject: string): Credential {
  const { x, y } = publicPoint(privateKey);
  const key = new Map<number, unknown>([
    [KEY.type, EC2],
    [KEY.kid, kid],
    [KEY.curve, P256],
    [KEY.x, x],
    [KEY.y, y],
  ]);
  const claims = new Map<number, unknown>([
    [CLAIM.subject, subject],
    [CLAIM.confirmation, new Map([[COSE_KEY, key]])],
  ]);
  return parseCredential(sequenceOf(claims));
}

export function parseCredential(ccs: Bytes): Credential {
  if (ccs.length > MAX_CREDENTIAL_BYTES) {
    throw new EdhocError("too-large", `A credential has at most ${MAX_CREDENTIAL_BYTES} bytes.`);
  }
  const reader = new SequenceReader("the credential", ccs);
  const claims = reader.item("map", "the claims set").value;
  reader.end();
  const key = entry(entry(claims, CLAIM.confirmation), COSE_KEY);
  if (entry(key, KEY.type) !== EC2 || entry(key, KEY.curve) !== P256) throw reader.fault("cnf holds no P-256 COSE key");
  if (entry(key, KEY.d) !== undefined) throw reader.fault("the key must not include its private part");
  const [x, kid, subject] = [entry(key, KEY.x), entry(key, KEY.kid), entry(claims, CLAIM.subject)];
  if (!(x instanceof Uint8Array) || x.length !== COORDINATE_BYTES) throw reader.fault("x must have 32 bytes");
  if (kid !== undefined && !(kid instanceof Uint8Array)) throw reader.fault("kid must be a byte string");
  const publicKey = copyOf(x, 0);
  checkPublicKey(publicKey);
  return { ccs, publicKey, ...(kid && { kid: copyOf(kid, 0) }), ...(typeof subject === "string" && { subject }) };
}

export function refersTo(reference: CredentialReference, { kid, ccs }: Credential): boolean {
  return "ccs" in reference ? equalBytes(reference.ccs, ccs) : kid !== undefined && equalBytes(reference.kid, kid);
}

export function referenceTo({ credential: { kid, ccs }, sendByValue }: Identity): CredentialReference {
  return kid && !sendByValue ? { kid } : { ccs };
}

/** ID_CRED_x as a map, which is how a MAC covers it. */
export function encodeReference(reference: CredentialReference): Bytes {
  return concat("ccs" in reference ? [KCCS_HEADER, reference.ccs] : [KID_HEADER, sequenceOf(reference.kid)]);
}

/** §3.5.3.2: in a plaintext a kid stands alone. */
export function encodeCompactReference(reference: CredentialReference): Bytes {
  return "ccs" in reference ? encodeReference(reference) : encodeIdentifier(reference.kid);
}

export function readReference(reader: SequenceReader): CredentialReference {
  if (reader.next !== "map") return { kid: reader.identifier("ID_CRED") };
  const { encoded } = reader.item("map", "ID_CRED");
  const header = encoded.subarray(0, KCCS_HEADER.length);
  if (!equalBytes(header, KCCS_HEADER)) throw reader.fault("ID_CRED must be a compact kid or a CCS by value");
  return { ccs: encoded.slice(KCCS_HEADER.length) };
}

function entry(map: unknown, label: number): unknown {
  return map instanceof Map ? map.get(label) : undefined;
}
