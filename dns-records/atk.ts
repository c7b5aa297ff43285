/** ATK records, which publish a domain's signing keys (ATP §4.3). */
import { toDomainName } from "../src/atp/address.ts";
import { CURVES, HASHES, importPublicKey, type Key, type KeyKind } from "../src/atp/keys.ts";
import { type Bytes, fromBase64, toBase64 } from "../src/bytes.ts";
import { messageOf, quote, Refusal } from "../src/errors.ts";
import { canonicalName, isPlainName, type Resolver } from "./resolver.ts";
import { parseIfCertain, RecordMemo, resolveFor, soleAtpRecord, VERSION, wordsOf } from "./txt.ts";

export interface AtkRecord {
  kind: KeyKind;
  publicKey: Bytes;
  revoked: boolean;
  /** Unix seconds. */
  expiresAt?: number;
}

const ATK_INFIX = ".atk._atp.";
const ALGORITHMS = { ed25519: true, rsa: true, ecdsa: true };
const DEFAULT_HASH = "sha256";

/** The key is imported on first use, so that a revoked record need not hold one that loads. */
const parsed = new RecordMemo<{ record: AtkRecord; key?: Key }>();

export function atkName(selector: string, domain: string): string {
  return `${selector}${ATK_INFIX}${domain}`;
}

function invalid(cause: string): Refusal {
  return new Refusal("ATK_RECORD_INVALID", `The ATK record ${cause}.`);
}

function parseTags(text: string): Map<string, string> {
  const words = wordsOf(text);
  if (!words) throw invalid(`${quote(text)} must start with the word ${VERSION}`);
  const tags = new Map<string, string>();
  for (const word of words) {
    const equals = word.indexOf("=");
    if (equals < 1) throw invalid(`has ${quote(word)}, which is not tag=value; look for a space inside the key`);
    const tag = word.slice(0, equals);
    if (tags.has(tag)) throw invalid(`repeats the tag ${quote(tag)}`);
    tags.set(tag, word.slice(equals + 1));
  }
  return tags;
}

function oneOf<Name extends string>(choices: Record<Name, unknown>, tag: string, value: string | undefined): Name {
  if (value !== undefined && Object.hasOwn(choices, value)) return value as Name;
  const found = value === undefined ? `no ${tag}=` : quote(`${tag}=${value}`);
  throw invalid(`has ${found}, and needs one of ${Object.keys(choices).join(", ")}`);
}

function parseKind(tags: Map<string, string>): KeyKind {
  const algorithm = oneOf(ALGORITHMS, "k", tags.get("k"));
  if (algorithm === "ed25519") return { algorithm };
  const hash = oneOf(HASHES, "h", tags.get("h") ?? DEFAULT_HASH);
  return algorithm === "rsa" ? { algorithm, hash } : { algorithm, curve: oneOf(CURVES, "n", tags.get("n")), hash };
}

/** Throws ATK_RECORD_INVALID. Ignores unknown tags and flags, and `t=y` too: a bad signature is always refused. */
export function parseAtk(text: string): AtkRecord {
  const tags = parseTags(text);
  const kind = parseKind(tags);
  // The draft revokes with r, and the reference with s.
  const revoked = (tags.get("t") ?? "").split(",").some((flag) => flag === "r" || flag === "s");
  const publicKey = fromBase64(tags.get("p") ?? "");
  if (!publicKey || (publicKey.length === 0 && !revoked)) throw invalid("needs a public key in base64 as p=");
  const expiry = tags.get("x");
  if (expiry === undefined) return { kind, publicKey, revoked };
  if (!/^\d{1,15}$/.test(expiry)) throw invalid(`has ${quote(`x=${expiry}`)}, and needs a time in Unix seconds`);
  return { kind, publicKey, revoked, expiresAt: Number(expiry) };
}

export function formatAtk({ kind, publicKey, revoked, expiresAt }: AtkRecord): string {
  const words = [VERSION, `k=${kind.algorithm}`];
  if (kind.algorithm === "ecdsa") words.push(`n=${kind.curve}`);
  if (kind.algorithm !== "ed25519" && kind.hash !== DEFAULT_HASH) words.push(`h=${kind.hash}`);
  words.push(`p=${toBase64(publicKey)}`);
  if (revoked) words.push("t=r,s");
  if (expiresAt !== undefined) words.push(`x=${Math.floor(expiresAt)}`);
  return words.join(" ");
}

/** The DNS name for a `key_id`, whose domain may be written in Unicode. */
function recordNameOf(keyId: string): string {
  const id = canonicalName(keyId);
  const at = id.indexOf(ATK_INFIX);
  const domain = at > 0 && toDomainName(id.slice(at + ATK_INFIX.length));
  const name = domain && atkName(id.slice(0, at), domain);
  if (name && isPlainName(name)) return name;
  throw new Refusal("ATK_KEY_NOT_FOUND", `The key_id ${quote(keyId)} is not ${atkName("<selector>", "<domain>")}.`);
}

/**
 * The key that DNS publishes under a `key_id`. The caller checks that the id belongs to the sender.
 * Throws ATK_KEY_NOT_FOUND, ATK_KEY_REVOKED, ATK_KEY_EXPIRED, ATK_RECORD_INVALID or ATK_TEMPORARY_FAILURE.
 */
export async function lookUpKey(
  resolver: Resolver,
  keyId: string,
  nowSeconds: number,
): Promise<{ key: Key; dnssec: boolean }> {
  const name = recordNameOf(keyId);
  const answer = await resolveFor("ATK", resolver, name, "TXT");
  const text = soleAtpRecord("ATK", answer);
  const entry =
    text && (parsed.get(text) ?? parseIfCertain(text, () => parsed.remember(text, { record: parseAtk(text) })));
  if (!entry) throw new Refusal("ATK_KEY_NOT_FOUND", `There is no ATK record at ${name}.`);
  const { kind, publicKey, revoked, expiresAt } = entry.record;
  if (revoked) throw new Refusal("ATK_KEY_REVOKED", `The key at ${name} is revoked; sign with another.`);
  if (expiresAt !== undefined && nowSeconds > expiresAt) {
    throw new Refusal("ATK_KEY_EXPIRED", `The key at ${name} expired at Unix time ${expiresAt}; sign with another.`);
  }
  entry.key ??= await importPublicKey(kind, publicKey).catch((error: unknown) => {
    throw invalid(`at ${name} has a p= that we cannot use: ${messageOf(error)}`);
  });
  return { key: entry.key, dnssec: answer.dnssec };
}
