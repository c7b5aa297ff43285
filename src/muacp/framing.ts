/**
 * A message as bytes (§3). The draft does not mark where the TLVs end and the payload starts, so there are two
 * framings. In `draft-02` the payload is the first tail that is exactly one CBOR map or JSON object. In `delimited`,
 * header bytes 6 and 7 give the length of the TLV region, and any payload may follow.
 */
import { type Bytes, concat } from "../bytes.ts";
import { isOneCborMap } from "./cbor-extent.ts";
import {
  asText,
  type Content,
  HEADER_BYTES,
  MAX_PAYLOAD_BYTES,
  MAX_REGION_BYTES,
  MAX_TLV_BYTES,
  MuacpError,
  type MuacpMessage,
  malformed,
  type Qos,
  Tlv,
  typeName,
  VERBS,
  VERSION,
  type Verb,
} from "./message.ts";

export const FRAMINGS = ["draft-02", "delimited"] as const;
export type Framing = (typeof FRAMINGS)[number];

export interface SizeLimits {
  maxRegionBytes: number;
  maxPayloadBytes: number;
}

const PROTOCOL_LIMITS: SizeLimits = { maxRegionBytes: MAX_REGION_BYTES, maxPayloadBytes: MAX_PAYLOAD_BYTES };

function checkSize(what: string, bytes: number, limit: number): void {
  if (bytes <= limit) return;
  throw new MuacpError("ERR_RESOURCE_EXHAUSTED", `${what} has ${bytes} bytes, and the limit is ${limit}.`);
}

function isOneJsonObject(bytes: Uint8Array): boolean {
  if (bytes[0] !== 0x7b) return false;
  try {
    JSON.parse(asText(bytes) ?? "");
    return true;
  } catch {
    return false;
  }
}

function isDraftPayload(bytes: Uint8Array): boolean {
  return isOneCborMap(bytes) || isOneJsonObject(bytes);
}

function readTlvs(region: Bytes, endsHere: (rest: Bytes) => boolean): { tlvs: Map<number, Bytes>; length: number } {
  const tlvs = new Map<number, Bytes>();
  let at = 0;
  for (let previous = -1; at < region.length && !endsHere(region.subarray(at)); ) {
    const [type = 0, length = region.length] = region.subarray(at, at + 2);
    const end = at + 2 + length;
    if (end > region.length) throw malformed(`TLV ${typeName(type)} is cut short, or the payload is not one map.`);
    if (type <= previous) throw malformed(`TLV ${typeName(type)} follows ${typeName(previous)}. Types must increase.`);
    checkSize("The TLV region", end, MAX_REGION_BYTES);
    tlvs.set(type, region.subarray(at + 2, end));
    previous = type;
    at = end;
  }
  return { tlvs, length: at };
}

function readContent(body: Bytes, declared: number): Content {
  checkSize("The TLV region", declared, MAX_REGION_BYTES);
  if (declared > body.length) throw malformed(`Header bytes 6 and 7 declare ${declared} bytes of TLVs, past the end.`);
  const { tlvs, length } = declared
    ? readTlvs(body.subarray(0, declared), () => false)
    : readTlvs(body, isDraftPayload);
  checkSize("The payload", body.length - length, MAX_PAYLOAD_BYTES);
  return { tlvs, payload: body.subarray(length) };
}

function uint16(bytes: Uint8Array, at: number): number {
  return ((bytes[at] ?? 0) << 8) | (bytes[at + 1] ?? 0);
}

/** The Correlation ID for the answer to bytes that may be no message at all (§6.1). */
export function correlationIn(bytes: Uint8Array): number {
  return bytes.length < 4 ? 0 : uint16(bytes, 2);
}

export type Header = Pick<MuacpMessage, "sequence" | "correlation" | "verb">;

/** Undefined if the bytes are too few. Nothing after the header is judged. */
export function headerIn(bytes: Uint8Array): Header | undefined {
  if (bytes.length < HEADER_BYTES) return undefined;
  const verb = VERBS[((bytes[4] ?? 0) >> 4) & 3] as Verb;
  return { sequence: uint16(bytes, 0), correlation: uint16(bytes, 2), verb };
}

/** Reads either framing. Byte 5 and the flags mean nothing yet, and are not judged (§3.2). */
export function decode(bytes: Bytes): MuacpMessage {
  const header = headerIn(bytes);
  if (!header) throw malformed(`The header has ${bytes.length} of its ${HEADER_BYTES} bytes.`);
  const bits = bytes[4] ?? 0;
  if (bits >> 6 === 3) throw malformed("QoS 3 is reserved.");
  return {
    ...header,
    qos: (bits >> 6) as Qos,
    flags: bits & 15,
    ...readContent(bytes.subarray(HEADER_BYTES), uint16(bytes, 6)),
  };
}

/** Refuses what the receiver could not parse, or has no room for. */
export function encode(message: MuacpMessage, framing: Framing, limits: SizeLimits = PROTOCOL_LIMITS): Bytes {
  const { sequence, correlation, qos, verb, flags, payload } = message;
  const tlvs = [...message.tlvs].sort(([one], [other]) => one - other);
  // A length of zero would mean the other framing.
  if (framing === "delimited" && tlvs.length === 0) tlvs.push([Tlv.Version, Uint8Array.of(VERSION)]);
  for (const [type, value] of tlvs) checkSize(`TLV ${typeName(type)}`, value.length, MAX_TLV_BYTES);
  const region = concat(tlvs.flatMap(([type, value]) => [Uint8Array.of(type, value.length), value]));
  checkSize("The TLV region", region.length, limits.maxRegionBytes);
  checkSize("The payload", payload.length, limits.maxPayloadBytes);
  if (framing === "draft-02" && payload.length > 0 && !isDraftPayload(payload)) {
    throw malformed("In draft-02 framing a payload must be one CBOR map or JSON object, at most 48 levels deep.");
  }
  const header = new Uint8Array(HEADER_BYTES);
  const view = new DataView(header.buffer);
  view.setUint16(0, sequence);
  view.setUint16(2, correlation);
  view.setUint8(4, (qos << 6) | (VERBS.indexOf(verb) << 4) | flags);
  view.setUint16(6, framing === "delimited" ? region.length : 0);
  return concat([header, region, payload]);
}
