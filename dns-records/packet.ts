/**
 * Reads DNS messages (RFC 1035 §4.1). The packet library writes records and expands names, but its decoder
 * trusts the lengths and counts that it is given and reads on past the end, so the framing is checked here.
 */
import * as dnsPacket from "@dnsquery/dns-packet";
import type { Bytes } from "../src/bytes.ts";
import { messageOf } from "../src/errors.ts";
import { formatIp } from "./ip.ts";
import { canonicalName, type RecordType } from "./resolver.ts";
import { decodeSvcb } from "./svcb.ts";
import { formatSvcb } from "./svcb-text.ts";
import { textOfStrings } from "./txt-repair.ts";
import { WireReader } from "./wire-reader.ts";
import { formatName, Malformed } from "./zone-text.ts";

export const TYPE = { A: 1, NS: 2, CNAME: 5, SOA: 6, TXT: 16, AAAA: 28, OPT: 41, SVCB: 64, ANY: 255 } as const;
export const RCODE = { NOERROR: 0, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5, BADVERS: 16 } as const;
export const CLASS_IN = 1;
const HEADER_BYTES = 12;
/** RFC 8484 §6. */
export const MAX_PACKET_BYTES = 65_535;
export const DNS_MESSAGE = "application/dns-message";
/** RFC 8914 §2 and §4.21. */
export const EXTENDED_ERROR_OPTION = 15;
export const NOT_AUTHORITATIVE = 20;

/** Each name may follow thousands of compression pointers, so this bounds the work that one packet can ask for. */
const MAX_RECORDS = 512;

export interface PacketRecord {
  name: string;
  type: number;
  class: number;
  ttl: number;
  /** For a CNAME, with the name expanded. */
  data: Bytes;
}

export interface Packet {
  id: number;
  isResponse: boolean;
  opcode: number;
  /** The second word of the header. */
  flags: number;
  /** With the upper bits that EDNS adds. */
  rcode: number;
  question: { name: string; type: number; class: number; bytes: Bytes };
  answers: PacketRecord[];
  authorities: PacketRecord[];
  edns?: { version: number; extendedErrors: number[] };
}

/** The library's name for a type. It has none for SVCB, and passes the data of an unknown type through. */
export function libraryType(type: RecordType): string {
  return type === "SVCB" ? `UNKNOWN_${TYPE.SVCB}` : type;
}

function expandName(packet: Uint8Array, offset: number): { name: string; length: number } {
  try {
    const name = canonicalName(dnsPacket.name.decode(packet, offset));
    // The library reports how much it read as a property of the function.
    return { name, length: (dnsPacket.name.decode as unknown as { bytes: number }).bytes };
  } catch (error) {
    throw new Malformed(messageOf(error));
  }
}

function readRecord(packet: Uint8Array, reader: WireReader): PacketRecord {
  const { name, length } = expandName(packet, reader.offset);
  reader.take(length);
  const record = { name, type: reader.uint(2), class: reader.uint(2), ttl: reader.uint(4), data: reader.prefixed(2) };
  if (record.type !== TYPE.CNAME) return record;
  const target = expandName(packet, reader.offset - record.data.length);
  if (target.length !== record.data.length) throw new Malformed("a CNAME does not fill its record");
  return { ...record, data: new Uint8Array(dnsPacket.name.encode(target.name || ".")) };
}

function readQuestion(packet: Uint8Array, reader: WireReader): Packet["question"] {
  const name = canonicalName(formatName(reader.labels()));
  const fields = { name, type: reader.uint(2), class: reader.uint(2) };
  return { ...fields, bytes: new Uint8Array(packet.subarray(HEADER_BYTES, reader.offset)) };
}

function extendedErrors(options: Uint8Array): number[] {
  return new WireReader(options)
    .all((reader) => ({ code: reader.uint(2), data: reader.prefixed(2) }))
    .filter(({ code }) => code === EXTENDED_ERROR_OPTION)
    .map(({ data }) => new WireReader(data).uint(2));
}

/** Reads a message that has one question. Throws Malformed. */
export function readPacket(bytes: Uint8Array): Packet {
  const reader = new WireReader(bytes);
  const id = reader.uint(2);
  const flags = reader.uint(2);
  if (reader.uint(2) !== 1) throw new Malformed("it does not have exactly one question");
  const counts = [reader.uint(2), reader.uint(2), reader.uint(2)];
  if (counts.reduce((sum, count) => sum + count) > MAX_RECORDS) {
    throw new Malformed(`it has more than ${MAX_RECORDS} records`);
  }
  const question = readQuestion(bytes, reader);
  const [answers = [], authorities = [], additionals = []] = counts.map((length) =>
    Array.from({ length }, () => readRecord(bytes, reader)),
  );
  // RFC 6891 §6.1.3: the TTL field of OPT holds the upper bits of the RCODE and the version.
  const opt = additionals.find(({ type }) => type === TYPE.OPT);
  return {
    id,
    isResponse: flags >> 15 === 1,
    opcode: (flags >> 11) & 0xf,
    flags,
    rcode: (((opt?.ttl ?? 0) >>> 24) << 4) | (flags & 0xf),
    question,
    answers,
    authorities,
    edns: opt && { version: (opt.ttl >>> 16) & 0xff, extendedErrors: extendedErrors(opt.data) },
  };
}

/** Record data as `DnsRecord.value` holds it. Throws Malformed. */
export function presentationOf(type: RecordType, data: Uint8Array): string {
  switch (type) {
    case "A":
    case "AAAA":
      if (data.length !== (type === "A" ? 4 : 16)) throw new Malformed(`an ${type} record has the wrong length`);
      return formatIp(data);
    case "CNAME":
      return formatName(new WireReader(data).labels());
    case "TXT":
      return textOfStrings(new WireReader(data).all((reader) => reader.prefixed(1)));
    case "SVCB":
      return formatSvcb(decodeSvcb(data));
  }
}
