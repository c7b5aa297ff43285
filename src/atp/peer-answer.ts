/** Tells a peer's own ATP answer from whatever a proxy, firewall or CDN in front of it can say. */
import type { Bytes } from "../bytes.ts";
import { ERROR_STATUS, quote } from "../errors.ts";
import type { Json, JsonObject } from "./json.ts";
import { isObject } from "./json.ts";
import { parseRetryAfter } from "./retry.ts";
import type { TransferAnswer } from "./transfer-answer.ts";

export interface PeerAnswer extends TransferAnswer {
  /** Set when the answer is not ATP's, and then says what it was. Such an answer settles nothing. */
  foreign?: string;
}

export interface HttpAnswer {
  status: number;
  headers: Headers;
  /** Undefined when it was longer than the limit. */
  body: Bytes | undefined;
}

const SAYS_STORED = ["accepted", "delivered"];
const SAYS_NOT_STORED = /^(error|fail|reject|refus|den(y|ied)|block)/i;
/** AWS and Cloudflare mark a challenge with these. AWS sends it as a 202. */
const CHALLENGE_HEADERS = ["x-amzn-waf-action", "cf-mitigated"];
/** Codes of ours that any HTTP server may use too. A transfer gets them only if something has changed its request. */
const GENERIC_CODES = ["INVALID_REQUEST", "UNAUTHORIZED", "FORBIDDEN", "NOT_FOUND", "METHOD_NOT_ALLOWED"];
/** The draft gives errors no form, and the reference writes them as phrases. */
const MAIL_WORDS =
  /\b(at[skp]|recipient|sender|mailbox|signature|nonce|replay|timestamp|relay|spam|(no such|unknown|local) (user|agent)|(user|agent) (unknown|not found)|invalid message|message too large)\b/;

function isAtpError(error: Json | undefined): boolean {
  if (typeof error !== "string") return false;
  if (Object.hasOwn(ERROR_STATUS, error)) return !GENERIC_CODES.includes(error);
  return MAIL_WORDS.test(error.slice(0, 200).toLowerCase().replace(/[_-]/g, " "));
}

/** A code of the peer's own, with a `detail` as ours have. Gateways write `message`. */
function hasOurForm({ error, detail }: JsonObject): boolean {
  return (
    typeof error === "string" &&
    /^[A-Z][A-Z0-9_]+$/.test(error) &&
    !GENERIC_CODES.includes(error) &&
    typeof detail === "string"
  );
}

function saysNotStored({ error, success, status }: JsonObject): boolean {
  return Boolean(error) || success === false || (typeof status === "string" && SAYS_NOT_STORED.test(status));
}

/** @param json Undefined when the body is not JSON. */
function isOwn({ status, headers }: HttpAnswer, json: JsonObject | undefined, nonce?: string): boolean {
  if (!json || CHALLENGE_HEADERS.some((name) => headers.has(name))) return false;
  const namesMessage = typeof json.nonce === "string" && json.nonce === nonce;
  if (status >= 400)
    return isAtpError(json.error) || hasOurForm(json) || (namesMessage && typeof json.error === "string");
  // An answer about another message comes from a cache.
  if (saysNotStored(json) || (typeof json.nonce === "string" && !namesMessage)) return false;
  return status === 202 || (status < 300 && SAYS_STORED.includes(String(json.status).toLowerCase()));
}

/** An empty body, or JSON that is no object, has no fields. An `error` that is an object gives its code, if that is ATP's. */
function fieldsIn(bytes: Bytes | undefined): JsonObject | undefined {
  try {
    const value = bytes && (JSON.parse(new TextDecoder().decode(bytes).trim() || "{}") as Json);
    if (!isObject(value)) return bytes && {};
    const { error } = value;
    return isObject(error) && isAtpError(error.code)
      ? { ...value, error: String(error.code), detail: error.message ?? null }
      : value;
  } catch {
    return undefined;
  }
}

function describe({ headers, body }: HttpAnswer, json: JsonObject | undefined): string {
  const said = [json?.error, json?.message].find((text) => typeof text === "string");
  if (said) return quote(said).toWellFormed();
  if (body?.length === 0) return "no body";
  const [type] = /^[\w.+-]{1,40}\/[\w.+-]{1,40}/.exec(headers.get("Content-Type") ?? "") ?? [];
  return type ? `a body of type ${type}` : "a body of no known type";
}

/** @param nonce Of the one message that was sent. */
export function toPeerAnswer(answer: HttpAnswer, nonce: string | undefined, now: number): PeerAnswer {
  const json = fieldsIn(answer.body);
  const wait = parseRetryAfter(answer.headers.get("Retry-After"), now);
  const body = { ...json, ...(wait !== undefined && { retry_after: wait }) };
  return { status: answer.status, body, ...(!isOwn(answer, json, nonce) && { foreign: describe(answer, json) }) };
}

/** For the status that an answer gives for one recipient, or for one item of a batch. */
export function isStatus(value: Json | undefined): value is number {
  return typeof value === "number" && Number.isInteger(value) && value >= 200 && value <= 599;
}

/** One entry of the `results` in the answer to a batch. */
export function toItemAnswer(status: number, item: JsonObject): PeerAnswer {
  return {
    status,
    body: item,
    ...(status < 300 && saysNotStored(item) && { foreign: "an item that contradicts itself" }),
  };
}
