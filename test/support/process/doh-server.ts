/** A DNS over HTTPS server (RFC 8484) on loopback, which answers from a table and shares no code with ours. */
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { onCleanUp } from "./clean-up.ts";

/** By name: the text of a TXT record, or the port of an SVCB record whose target is localhost. */
export type Zone = Record<string, { txt: string } | { port: number }>;

const HEADER_BYTES = 12;
const TXT = 16;
const SVCB = 64;
const NXDOMAIN = 3;

const uint16 = (...values: number[]) => Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
const counted = (text: string) => Buffer.from([text.length, ...Buffer.from(text)]);

function encode(record: Zone[string]) {
  if ("txt" in record) return { type: TXT, data: Buffer.concat(record.txt.match(/.{1,255}/g).map(counted)) };
  // RFC 9460 §2.2: the priority, the target, then alpn (key 1) and port (key 3), each with its length.
  const parameters = [uint16(1, 6), counted("atp/1"), uint16(3, 2, record.port)];
  return { type: SVCB, data: Buffer.concat([uint16(1), counted("localhost"), counted(""), ...parameters]) };
}

function answer(zone: Zone, query: Buffer) {
  const labels = [];
  let at = HEADER_BYTES;
  for (; query[at] > 0; at += query[at] + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
  const question = query.subarray(HEADER_BYTES, at + 5);
  const entry = zone[labels.join(".").toLowerCase()];
  const record = entry && encode(entry);
  const found = record?.type === query.readUInt16BE(at + 1);
  const header = uint16(query.readUInt16BE(0), 0x8180 | (entry ? 0 : NXDOMAIN), 1, found ? 1 : 0, 0, 0);
  // A pointer to the question's name, the type, class IN, a TTL of 300 s in two halves, and the length.
  const body = found ? [uint16(0xc000 | HEADER_BYTES, record.type, 1, 0, 300, record.data.length), record.data] : [];
  return Buffer.concat([header, question, ...body]);
}

/** Gives the URL for `--doh`. Later changes to `zone` are served too. */
export async function startDohServer(zone: Zone) {
  const server = createServer(async (request, response) => {
    const inUrl = new URL(request.url, "http://localhost").searchParams.get("dns");
    const query = inUrl ? Buffer.from(inUrl, "base64url") : await buffer(request);
    response.setHeader("content-type", "application/dns-message").end(answer(zone, query));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onCleanUp(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/dns-query`;
}
