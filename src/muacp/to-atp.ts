/** What a device says, as the drafts that its agent submits. */
import { type Address, parseAddress } from "../atp/address.ts";
import { isObject, type JsonObject } from "../atp/json.ts";
import { TTL } from "../atp/subscription.ts";
import { messageOf } from "../errors.ts";
import { SECOND } from "../time.ts";
import { ANSWER_TIMEOUT } from "./conversation.ts";
import { type Content, errorOf, malformed, Tlv, textOf } from "./message.ts";
import { fromCbor, fromJson, readPayload } from "./payload.ts";

const MAX_ASK_SECONDS = 300;

export function recipientOf(what: Content, defaultPeer: string | null): Address {
  const address = textOf(what, Tlv.Address) ?? defaultPeer;
  if (address === null) throw malformed("Name the recipient in TLV 0x80. This device has no default_peer.");
  try {
    return parseAddress(address, "TLV 0x80");
  } catch (error) {
    throw malformed(messageOf(error));
  }
}

function seconds(payload: JsonObject, field: string, otherwise: number): number {
  const value = payload[field] ?? otherwise;
  if (typeof value !== "number" || value <= 0) throw malformed(`${field} must be a positive number of seconds.`);
  return value;
}

/** The payload of an ASK's request. It always has a `timeout`, since a conversation must end (§6.4). */
export function requestPayload(ask: Content): JsonObject & { timeout: number } {
  const payload = readPayload(ask);
  if (payload.action === "subscribe" || payload.action === "unsubscribe") {
    throw malformed(`The action ${payload.action} is reserved. Use OBSERVE.`);
  }
  return { ...payload, timeout: Math.min(seconds(payload, "timeout", ANSWER_TIMEOUT / SECOND), MAX_ASK_SECONDS) };
}

function filterOf(observe: Content): JsonObject | undefined {
  const condition = observe.tlvs.get(Tlv.Condition);
  const filter = condition && (fromCbor(condition) ?? fromJson(condition));
  if (condition && !isObject(filter))
    throw malformed("The Condition TLV must hold a filter: a CBOR map or JSON object.");
  return isObject(filter) ? filter : undefined;
}

export function subscribePayload(observe: Content, id: string): JsonObject & { timeout: number; ttl: number } {
  const topic = textOf(observe, Tlv.Topic);
  const filter = filterOf(observe);
  return {
    action: "subscribe",
    subscription_id: id,
    ...(topic && { event_types: [topic] }),
    ...(filter && { filter }),
    ttl: seconds(readPayload(observe), "ttl", TTL.usual),
    timeout: ANSWER_TIMEOUT / SECOND,
  };
}

export function unsubscribePayload(id: string): JsonObject {
  return { action: "unsubscribe", subscription_id: id };
}

export interface Fault {
  code: string;
  message: string;
}

/** Undefined if the TELL reports success. */
export function faultIn(answer: Content): Fault | undefined {
  const code = errorOf(answer);
  if (!code) return undefined;
  const { message, data } = readPayload(answer);
  const given = [message, data].find((text) => typeof text === "string");
  return { code, message: given?.slice(0, 500).toWellFormed() ?? `The device answered ${code}.` };
}

export function errorPayload(fault: Fault): JsonObject {
  return { status: "error", error: { ...fault } };
}

export function responsePayload(answer: Content): JsonObject {
  const fault = faultIn(answer);
  const data = readPayload(answer);
  if (!fault) return { status: "success", data };
  return { ...errorPayload(fault), ...(answer.payload.length > 0 && { data }) };
}

/** With the fields of a postmaster's bounce, so that a sender reads both alike. */
export function bouncePayload(
  nonce: string,
  device: string,
  { code, message }: Fault,
  mayHaveArrived = false,
): JsonObject {
  return {
    notice: "bounce",
    subject: `Delivery failure: ${nonce}`,
    body: `The message to ${device} ${mayHaveArrived ? "may not have arrived" : "was not delivered"}. ${code}: ${message}`,
    ...(mayHaveArrived && { may_have_arrived: true }),
    original_nonce: nonce,
    recipient: device,
    error: code,
    detail: message,
  };
}
