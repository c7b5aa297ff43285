/** A DNS over HTTPS server that writes its packets byte by byte, and shares no code with the responder. */
import type { Fetch } from "../../dns-records/doh-exchange.ts";

export const AA = 0x0400;
export const TC = 0x0200;
export const AD = 0x0020;
export const SERVFAIL = 2;
export const NXDOMAIN = 3;
export const REFUSED = 5;

const u16 = (value: number): number[] => [value >> 8, value & 0xff];
const u32 = (value: number): number[] => [...u16(value >>> 16), ...u16(value & 0xffff)];
const counted = (bytes: Uint8Array): number[] => [bytes.length, ...bytes];

/** A name given as bytes is left as it is, which is how a test writes a compression pointer. */
type Name = string | number[];

export function wireName(name: Name): number[] {
  return typeof name === "string" ? [...name.split(".").flatMap((label) => counted(Buffer.from(label))), 0] : name;
}

export function record(name: Name, type: number, data: number[], ttl = 300, recordClass = 1): number[] {
  return [...wireName(name), ...u16(type), ...u16(recordClass), ...u32(ttl), ...u16(data.length), ...data];
}

export function txt(name: Name, strings: (string | Uint8Array)[], ttl?: number): number[] {
  return record(
    name,
    16,
    strings.flatMap((string) => counted(Buffer.from(string))),
    ttl,
  );
}

export const cname = (name: Name, target: Name, ttl?: number): number[] => record(name, 5, wireName(target), ttl);
export const question = (name: Name, type: number, questionClass = 1): number[] => [
  ...wireName(name),
  ...u16(type),
  ...u16(questionClass),
];
export const opt = (ttlField = 0, options: number[] = []): number[] => record([0], 41, options, ttlField, 4096);
export const extendedError = (code: number): number[] => opt(0, [...u16(15), ...u16(2), ...u16(code)]);

export function soa(zone: string, ttl: number, minimum: number): number[] {
  return record(
    zone,
    6,
    [...wireName("ns.test"), ...wireName("admin.test"), ...[1, 2, 3, 4, minimum].flatMap(u32)],
    ttl,
  );
}

export interface Message {
  id?: number;
  /** With the RCODE. */
  flags?: number;
  question?: number[];
  answers?: number[][];
  authorities?: number[][];
  additionals?: number[][];
}

export function packet(message: Message): Uint8Array<ArrayBuffer> {
  const { id = 0, flags = 0, question = [], answers = [], authorities = [], additionals = [] } = message;
  const header = [id, flags, 1, answers.length, authorities.length, additionals.length].flatMap(u16);
  return Uint8Array.from([header, question, ...answers, ...authorities, ...additionals].flat());
}

export type Server = (name: string) => Message | Response | Promise<never>;

export const down: Server = () => Promise.reject(new TypeError("connection refused"));
export const silent: Server = () => new Promise<never>(() => {});

/** One URL for each server. `asked` lists the questions as `<index of the server> <name>`. */
export function fakeDoh(...servers: Server[]): { urls: string[]; fetch: Fetch; asked: string[] } {
  const urls = servers.map((_, index) => `https://resolver${index}.invalid/dns-query`);
  const asked: string[] = [];
  const fetch: Fetch = async (url, init) => {
    const query = Buffer.from(init.body as Uint8Array);
    const labels: string[] = [];
    let at = 12;
    for (; query[at]; at += query[at] + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
    const index = urls.indexOf(url);
    asked.push(`${index} ${labels.join(".")}`);
    const reply = await servers[index](labels.join("."));
    if (reply instanceof Response) return reply;
    const flags = 0x8000 | (reply.flags ?? 0);
    return new Response(packet({ question: [...query.subarray(12, at + 5)], ...reply, flags }));
  };
  return { urls, fetch, asked };
}
