/** The messages of a subscription (ATP §6.2.3, §7.3). Durations are in seconds. */
import type { Bytes } from "../bytes.ts";
import { toCbor, withMembers } from "../cbor/edit.ts";
import { type Envelope, identifier, invalidField, parseEnvelope } from "./envelope.ts";
import { parseFilter } from "./filter.ts";
import type { Json, JsonObject } from "./json.ts";
import { newNonce } from "./nonce.ts";

export const HEARTBEAT = "heartbeat";
export const ENDED = "subscription_ended";
export const MAX_EVENT_TYPE_LENGTH = 128;
export const TTL = { usual: 3600, least: 1, most: 7 * 86_400 };
export const HEARTBEAT_INTERVAL = { usual: 300, least: 10, most: 3600 };
export const MAX_EVENT_TYPES = 32;

/** A message's part in a subscription. */
export interface Topic {
  kind: "subscribe" | "unsubscribe" | "event" | "heartbeat" | "ended";
  subscriptionId: string;
}

/** What a subscriber asks for, under the names that it has in a request. */
export type Terms = {
  /** Empty for every type. */
  event_types: string[];
  filter: JsonObject;
  ttl: number;
  heartbeat_interval: number;
};

export function topicOf({ type, payload, nonce }: Envelope): Topic | undefined {
  const { action, event_type, subscription_id: given } = payload;
  if (type === "event") {
    const kind = event_type === HEARTBEAT ? "heartbeat" : event_type === ENDED ? "ended" : "event";
    return { kind, subscriptionId: identifier("payload.subscription_id", given ?? "(none)") };
  }
  if (type !== "request" || (action !== "subscribe" && action !== "unsubscribe")) return undefined;
  const id = action === "subscribe" ? (given ?? nonce) : given;
  return { kind: action, subscriptionId: identifier("payload.subscription_id", id) };
}

/** One outside the range is moved into it, and the confirmation says what was granted. */
export function secondsWithin(range: typeof TTL, value: Json | undefined): number | undefined {
  if (typeof value !== "number" || value <= 0) return undefined;
  return Math.min(Math.max(Math.ceil(value), range.least), range.most);
}

function duration(field: string, range: typeof TTL, payload: JsonObject): number {
  const seconds = secondsWithin(range, payload[field] ?? range.usual);
  if (seconds === undefined) throw invalidField(`payload.${field}`, payload[field], "a number of seconds above 0");
  return seconds;
}

function isEventType(type: Json): type is string {
  return typeof type === "string" && type !== "" && type.length <= MAX_EVENT_TYPE_LENGTH;
}

export function parseTerms(payload: JsonObject): Terms {
  const types = payload.event_types ?? [];
  if (!Array.isArray(types) || types.length > MAX_EVENT_TYPES || !types.every(isEventType)) {
    const expected = `an array of at most ${MAX_EVENT_TYPES} names of 1 to ${MAX_EVENT_TYPE_LENGTH} characters`;
    throw invalidField("payload.event_types", types, expected);
  }
  if ((payload.delivery_mode ?? "push") !== "push") {
    throw invalidField("payload.delivery_mode", payload.delivery_mode, '"push", which is to your mailbox');
  }
  return {
    event_types: types.includes("*") ? [] : types,
    filter: parseFilter(payload.filter),
    ttl: duration("ttl", TTL, payload),
    heartbeat_interval: duration("heartbeat_interval", HEARTBEAT_INTERVAL, payload),
  };
}

/** @param cborData The encoding of `payload.data`, for an event that was published in CBOR. */
export function event(from: string, to: string, payload: JsonObject, now: number, cborData?: Bytes): Envelope {
  const outer = { from, to, timestamp: now, nonce: newNonce(), type: "event" };
  if (!cborData) return parseEnvelope({ ...outer, payload });
  const encoded = withMembers(toCbor({ ...payload, data: null }), { data: cborData });
  return parseEnvelope({ ...outer, payload }, withMembers(toCbor(outer), { payload: encoded }));
}
