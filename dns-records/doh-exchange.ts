/** One question to one DNS over HTTPS server (RFC 8484). */
import * as dnsPacket from "@dnsquery/dns-packet";
import { type Bytes, readAtMost } from "../src/bytes.ts";
import { CLASS_IN, DNS_MESSAGE, libraryType, MAX_PACKET_BYTES, type Packet, readPacket, TYPE } from "./packet.ts";
import type { RecordType } from "./resolver.ts";

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export interface Question {
  name: string;
  type: RecordType;
}

export class TimedOut extends Error {}

function encodeQuery({ name, type }: Question): Bytes {
  return new Uint8Array(
    dnsPacket.encode({
      type: "query",
      // RFC 8484 §4.1.
      id: 0,
      // RFC 6840 §5.7: AD in a query asks for the DNSSEC verdict without the signatures.
      flags: dnsPacket.RECURSION_DESIRED | dnsPacket.AUTHENTIC_DATA,
      questions: [{ name, type: libraryType(type) }],
      // A server sends extended errors only to a client that speaks EDNS.
      additionals: [{ type: "OPT", name: ".", data: [] }],
    }),
  );
}

async function post(fetch: Fetch, url: string, question: Question, signal: AbortSignal): Promise<Packet> {
  const headers = { accept: DNS_MESSAGE, "content-type": DNS_MESSAGE };
  const response = await fetch(url, {
    method: "POST",
    headers,
    body: encodeQuery(question),
    redirect: "manual",
    signal,
  });
  if (!response.ok) {
    await response.body?.cancel();
    throw new Error(`the resolver answered HTTP ${response.status}`);
  }
  const body = await readAtMost(response.body, MAX_PACKET_BYTES);
  if (!body) throw new Error(`the answer is longer than ${MAX_PACKET_BYTES} bytes`);
  const packet = readPacket(body);
  const echoed = packet.question;
  const matches = echoed.name === question.name && echoed.type === TYPE[question.type] && echoed.class === CLASS_IN;
  if (!matches || !packet.isResponse || packet.id !== 0 || packet.opcode !== 0) {
    throw new Error("the answer is not for our question");
  }
  if (packet.flags & dnsPacket.TRUNCATED_RESPONSE) throw new Error("the answer is truncated");
  return packet;
}

/** The server's answer to this very question, or an error that says what went wrong. */
export async function exchange(
  fetch: Fetch,
  url: string,
  question: Question,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Packet> {
  signal?.throwIfAborted();
  const controller = new AbortController();
  const deadline = new Promise<never>((_, reject) => {
    controller.signal.addEventListener("abort", () => reject(controller.signal.reason));
  });
  // The timer of AbortSignal.timeout cannot be cleared, and would keep a Durable Object awake.
  const timer = setTimeout(() => controller.abort(new TimedOut(`no answer came within ${timeoutMs} ms`)), timeoutMs);
  const abandon = (): void => controller.abort(signal?.reason);
  signal?.addEventListener("abort", abandon);
  try {
    return await Promise.race([deadline, post(fetch, url, question, controller.signal)]);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abandon);
  }
}
