/** The message envelope of ATP §6.1. */
import type { Bytes } from "../bytes.ts";
import { memberOf, toCbor, withMembers } from "../cbor/edit.ts";
import { quote, Refusal } from "../errors.ts";
import { type Address, parseAddress } from "./address.ts";
import { isObject, type Json, type JsonObject } from "./json.ts";
import { newNonce } from "./nonce.ts";

export const MAX_MESSAGE_BYTES = 1_048_576;
export const MAX_BATCH_ITEMS = 100;
export const MAX_BATCH_BYTES = 8 * MAX_MESSAGE_BYTES;
export const MAX_CC = 50;
export const MAX_ID_LENGTH = 256;
/** ATP §6.1.1, in seconds. */
export const MAX_AGE = 300;
export const MAX_LEAD = 60;
/** For how many milliseconds after its arrival a signed message can be replayed, if it came 60 s early. */
export const REPLAY_WINDOW = (MAX_AGE + MAX_LEAD + 1) * 1000;

export const MESSAGE_TYPES = ["message", "request", "response", "event"] as const;
export type MessageType = (typeof MESSAGE_TYPES)[number];

/** What an agent may leave out of a message, or write as null. */
const OPTIONAL_IN_A_DRAFT = [
  "from",
  "timestamp",
  "nonce",
  "type",
  "cc",
  "routing",
  "in_reply_to",
  "task_id",
  "context_id",
];

export interface Envelope {
  /** Everything that the signature covers, unknown fields included. */
  readonly fields: JsonObject;
  /** For a message in CBOR, the deterministic encoding of which `fields` is only a view. */
  readonly cbor: Bytes | undefined;
  readonly from: Address;
  readonly to: Address;
  /** `to` and then `cc`, each mailbox once. */
  readonly recipients: readonly Address[];
  readonly timestamp: number;
  readonly nonce: string;
  readonly type: MessageType;
  readonly payload: JsonObject;
  readonly inReplyTo: string | undefined;
}

export function invalidField(field: string, value: Json | undefined, expected: string): Refusal {
  const detail = value === undefined ? `${field} is missing. It must be ${expected}.` : `${field} must be ${expected}.`;
  return new Refusal("INVALID_MESSAGE", detail);
}

function address(field: string, value: Json | undefined): Address {
  if (typeof value !== "string") throw invalidField(field, value, "an address such as bot@example.com");
  return parseAddress(value, field);
}

export function identifier(field: string, value: Json | undefined): string {
  if (typeof value !== "string" || value === "" || value.length > MAX_ID_LENGTH || /\p{Cc}/u.test(value)) {
    throw invalidField(field, value, `a string of 1 to ${MAX_ID_LENGTH} characters, with no control character`);
  }
  return value;
}

function isGiven(value: Json | undefined): boolean {
  return value !== undefined && value !== null;
}

function copies(cc: Json | undefined): Address[] {
  if (!isGiven(cc)) return [];
  if (!Array.isArray(cc) || cc.length > MAX_CC) throw invalidField("cc", cc, `an array of at most ${MAX_CC} addresses`);
  return cc.map((item, index) => address(`cc[${index}]`, item));
}

export function asMessage(value: Json): JsonObject {
  if (isObject(value)) return value;
  throw new Refusal("INVALID_MESSAGE", "A message must be an object with to and payload. Arrays go to /batch.");
}

/**
 * Validates a message without its `signature`. It changes nothing, since it may already be signed: an optional field
 * that is null counts as absent, and stays.
 */
export function parseEnvelope(fields: JsonObject, cbor?: Bytes): Envelope {
  const { timestamp, payload, routing } = fields;
  const from = address("from", fields.from);
  const to = address("to", fields.to);
  const recipients = [to, ...copies(fields.cc)].filter(
    (recipient, index, all) => all.findIndex((other) => other.mailbox === recipient.mailbox) === index,
  );
  if (typeof timestamp !== "number" || !Number.isSafeInteger(timestamp)) {
    throw invalidField("timestamp", timestamp, "a whole number of seconds since 1970");
  }
  const nonce = identifier("nonce", fields.nonce);
  const type = MESSAGE_TYPES.find((known) => known === fields.type);
  if (!type) throw invalidField("type", fields.type, `one of ${MESSAGE_TYPES.join(", ")}`);
  if (!isObject(payload)) throw invalidField("payload", payload, 'an object, such as {"body": "Hello"}');
  if (isGiven(routing) && !isObject(routing)) throw invalidField("routing", routing, "an object");
  for (const field of ["task_id", "context_id"]) if (isGiven(fields[field])) identifier(field, fields[field]);
  const replies = type === "response" || isGiven(fields.in_reply_to);
  const inReplyTo = replies ? identifier("in_reply_to", fields.in_reply_to) : undefined;
  if (type === "request" && isGiven(payload.timeout) && typeof payload.timeout !== "number") {
    throw invalidField("payload.timeout", payload.timeout, "a number of seconds");
  }
  return { fields, cbor, from, to, recipients, timestamp, nonce, type, payload, inReplyTo };
}

export function senderMismatch(from: string, sender: Address): Refusal {
  return new Refusal("SENDER_MISMATCH", `from is ${quote(from)}, but the credential is for ${sender.text}.`);
}

/**
 * Completes what an agent submits: fills in the defaults and normalises the addresses, which is safe only
 * before anyone has signed. It adds no optional field, because the reference server would drop it.
 */
export function completeDraft(draft: JsonObject, sender: Address, now: number, cbor?: Bytes): Envelope {
  const { signature: _replaced, cc, ...given } = draft;
  const unused = OPTIONAL_IN_A_DRAFT.filter((name) => given[name] === null);
  for (const name of unused) delete given[name];
  const defaults = { from: sender.text, timestamp: now, nonce: newNonce(), type: "message" };
  const fields: JsonObject = { ...defaults, ...given };
  const from = address("from", fields.from);
  if (from.mailbox !== sender.mailbox) throw senderMismatch(from.text, sender);
  fields.from = from.text;
  fields.to = address("to", fields.to).text;
  const copied = copies(cc);
  if (copied.length > 0) fields.cc = copied.map((copy) => copy.text);
  if (!cbor) return parseEnvelope(fields);
  const ours = [...Object.keys(defaults), ...unused, "to", "cc", "signature"];
  const changes = ours.map((name) => [name, fields[name] === undefined ? undefined : toCbor(fields[name])]);
  return parseEnvelope(fields, withMembers(cbor, Object.fromEntries(changes)));
}

/** ATP §6.1.1: at most 300 s old, at most 60 s ahead. */
export function checkTimestamp(timestamp: number, now: number): void {
  const age = now - timestamp;
  if (age <= MAX_AGE && age >= -MAX_LEAD) return;
  const ours = `our time, ${now}`;
  const extra = { server_time: now };
  if (age > 0) {
    const detail = `timestamp is ${age} s behind ${ours}, and the limit is ${MAX_AGE} s. Sign it again with a fresh one.`;
    throw new Refusal("TIMESTAMP_EXPIRED", detail, extra);
  }
  const detail = `timestamp is ${-age} s ahead of ${ours}, and the limit is ${MAX_LEAD} s. Check the clock, and that the unit is seconds.`;
  throw new Refusal("TIMESTAMP_IN_FUTURE", detail, extra);
}

/** A request's encoding with another timeout, or with none. */
export function withTimeout(cbor: Bytes, timeout: number | undefined): Bytes {
  const payload = memberOf(cbor, "payload") ?? toCbor({});
  const changed = withMembers(payload, { timeout: timeout === undefined ? undefined : toCbor(timeout) });
  return withMembers(cbor, { payload: changed });
}

/** The same message at a later time. A request's `timeout` shrinks so that its deadline stays put (ATP §7.2.2). */
export function restamp(envelope: Envelope, now: number): Envelope {
  const { fields, payload, type, timestamp } = envelope;
  const { timeout } = payload;
  const left = type === "request" && typeof timeout === "number" ? timeout - (now - timestamp) : undefined;
  const later = left === undefined ? payload : { ...payload, timeout: left };
  let cbor = envelope.cbor && withMembers(envelope.cbor, { timestamp: toCbor(now) });
  if (cbor && left !== undefined) cbor = withTimeout(cbor, left);
  return { ...envelope, cbor, timestamp: now, payload: later, fields: { ...fields, timestamp: now, payload: later } };
}
