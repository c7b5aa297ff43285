/** Tells a peer's own ATP answer from whatever a proxy, firewall or CDN in front of it can say. */
import type { Bytes } from "../bytes.ts";
import { quote } from "../errors.ts";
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

const SAYS_STORED = ["accepted", "delivered", "queued", "stored"];
/** AWS and Cloudflare mark a challenge with these. AWS sends it as a 202. */
const CHALLENGE_HEADERS = ["x-amzn-waf-action", "cf-mitigated"];
/** What any HTTP server may put in `error`: a status's name, or the words of a gateway. */
const GENERIC_ERROR =
  /^(error|bad request|unauthori[sz]ed|unauthenticated|forbidden|(access|permission) denied|blocked|(route |page )?not found|method not allowed|not acceptable|gone|(payload|content|request entity) too large|invalid (token|request|api key))$|\b(user agent|firewall|waf|proxy|gateway|captcha|challenge|ip|origin|upstream|tunnel|deployment)\b/;
const ERROR_CODE = /^[A-Z][A-Z0-9_]+$/;
/** The draft gives errors no form, and the reference writes them as phrases. */
const MAIL_WORDS = /\b(at[skp]|recipient|sender|agent|user|mailbox|message|signature|nonce|replay|timestamp|relay)\b/;

function isAtpError(error: Json | undefined): boolean {
  if (typeof error !== "string") return false;
  const words = error.slice(0, 200).toLowerCase().replace(/[_-]/g, " ").trim();
  return !GENERIC_ERROR.test(words) && (ERROR_CODE.test(error) || MAIL_WORDS.test(words));
}

function isOwn({ status, headers, body: bytes }: HttpAnswer, json: JsonObject | undefined, nonce?: string): boolean {
  if (CHALLENGE_HEADERS.some((name) => headers.has(name))) return false;
  if (!json) return status === 202 && bytes?.length === 0;
  if (status >= 400) return isAtpError(json.error) || (json.nonce === nonce && typeof json.error === "string");
  // An answer about another message comes from a cache.
  if (json.error || (typeof json.nonce === "string" && json.nonce !== nonce)) return false;
  return status === 202 || (status < 300 && SAYS_STORED.includes(String(json.status).toLowerCase()));
}

function jsonIn(bytes: Bytes | undefined): JsonObject | undefined {
  try {
    const value = bytes && (JSON.parse(new TextDecoder().decode(bytes)) as Json);
    return isObject(value) ? value : undefined;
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
  const json = jsonIn(answer.body);
  const wait = parseRetryAfter(answer.headers.get("Retry-After"), now);
  const body = { ...json, ...(wait !== undefined && { retry_after: wait }) };
  return { status: answer.status, body, ...(!isOwn(answer, json, nonce) && { foreign: describe(answer, json) }) };
}

/** For the status that an answer gives for one recipient, or for one item of a batch. */
export function isStatus(value: Json | undefined): value is number {
  return typeof value === "number" && Number.isInteger(value) && value >= 200 && value <= 599;
}
