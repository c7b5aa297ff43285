/** Everything outside the provider, behind an injected fetch: a DNS resolver and other ATP servers. */
import * as dnsPacket from "@dnsquery/dns-packet";
import canonicalize from "canonicalize";
import { answerQuery } from "../../../dns-records/responder.ts";
import { toBase64, utf8 } from "../../../src/bytes.ts";
import { clock } from "./clock.ts";
import { limitedFetch } from "./cloudflare/calls.ts";

/** Never contacted, since fetch is replaced. It only has to be outside the private and reserved ranges. */
export const PUBLIC_ADDRESS = "93.184.216.34";

let names = 0;
export const unique = (label) => `${label}${++names}`;

export const dns = {
  records: [],
  /** Names that get SERVFAIL, for every type or as "name TYPE" for one. */
  failing: new Set(),
  /** For a name that is slow to answer, a function that takes the request's signal and gives what to wait for. */
  delays: new Map(),
  /** Every question asked, as "name TYPE". */
  asked: [],
  add(name, type, value, ttl = 300) {
    dns.records.push({ name, type, value, ttl });
  },
  remove(name) {
    dns.records = dns.records.filter((record) => record.name !== name);
  },
};

/** Handlers by host name. */
export const hosts = new Map();
/** The URL of every request but those to the resolver. */
export const requested = [];

export function clearInternet() {
  dns.records = [];
  dns.failing.clear();
  dns.delays.clear();
  dns.asked.length = 0;
  hosts.clear();
  requested.length = 0;
}

async function resolve(request, signal) {
  const query = new Uint8Array(await request.arrayBuffer());
  const { id, questions } = dnsPacket.decode(query);
  dns.asked.push(`${questions[0].name} ${questions[0].type}`);
  await dns.delays.get(questions[0].name)?.(signal);
  const packet =
    dns.failing.has(questions[0].name) || dns.failing.has(dns.asked.at(-1))
      ? dnsPacket.encode({ id, type: "response", flags: 2, questions })
      : (await answerQuery(query, async () => dns.records)).packet;
  return new Response(packet, { headers: { "Content-Type": "application/dns-message" } });
}

globalThis.fetch = limitedFetch(async (request, signal) => {
  const { hostname } = new URL(request.url);
  if (hostname === "resolver.invalid") return resolve(request, signal);
  requested.push(request.url);
  if (!hosts.has(hostname)) throw new Error("Connection refused");
  return hosts.get(hostname)(request, signal);
});

/** Like a server that accepts the connection and says nothing. */
export const silence = (_request, signal) =>
  new Promise((_resolve, reject) => signal.addEventListener("abort", () => reject(new Error("Aborted"))));

export const reply = (status, body = {}, headers = {}) => Response.json(body, { status, headers });

/** Another provider. It signs and verifies without any of our code. */
export class Peer {
  /** What it has been offered, and what it has taken. */
  offered = [];
  taken = [];
  posts = [];
  /** Replace it to answer a message otherwise. Undefined means 202. */
  answer = () => undefined;

  static async create({ domain = `${unique("peer")}.org`, capabilities = ["message"], ats } = {}) {
    const peer = Object.assign(new Peer(), { domain, capabilities, host: `atp.${domain}` });
    peer.keys = await crypto.subtle.generateKey("Ed25519", true, ["sign", "verify"]);
    peer.publicKey = toBase64(new Uint8Array(await crypto.subtle.exportKey("raw", peer.keys.publicKey)));
    peer.keyId = `k1.atk._atp.${domain}`;
    dns.add(`_atp.${domain}`, "SVCB", `1 ${peer.host}. port=443`);
    dns.add(peer.host, "A", PUBLIC_ADDRESS);
    dns.add(peer.keyId, "TXT", `v=atp1 k=ed25519 p=${peer.publicKey}`);
    if (ats !== null) dns.add(`ats._atp.${domain}`, "TXT", ats ?? `v=atp1 allow=domain:${domain}`);
    peer.start();
    return peer;
  }

  start() {
    hosts.set(this.host, (request, signal) => this.serve(request, signal));
  }

  stop() {
    hosts.delete(this.host);
  }

  async serve(request, signal) {
    const route = new URL(request.url).pathname.split("/").at(-1);
    if (route === "capabilities") return reply(200, { capabilities: this.capabilities });
    this.posts.push({ route, at: clock.now(), headers: Object.fromEntries(request.headers) });
    const body = await request.json();
    if (route === "message") return this.take(body, signal);
    const results = [];
    for (const message of body) {
      const response = await this.take(message, signal);
      results.push({ ...(await response.json()), status: response.status, nonce: message.nonce });
    }
    return reply(200, { results });
  }

  async take(message, signal) {
    this.offered.push(message);
    const response = (await this.answer(message, signal)) ?? reply(202, { status: "accepted", nonce: message.nonce });
    if (response.status === 202) this.taken.push(message);
    return response;
  }

  at(name) {
    return `${name}@${this.domain}`;
  }

  async sign(given, signature = {}) {
    const defaults = { from: this.at("sender"), timestamp: clock.seconds(), nonce: unique("nonce"), type: "message" };
    const fields = { ...defaults, payload: { body: "Hello" }, ...given };
    const bytes = await crypto.subtle.sign("Ed25519", this.keys.privateKey, utf8(canonicalize(fields)));
    const common = {
      key_id: this.keyId,
      algorithm: "ed25519",
      headers: Object.keys(fields),
      timestamp: clock.seconds(),
    };
    return { ...fields, signature: { ...common, signature: toBase64(new Uint8Array(bytes)), ...signature } };
  }
}

/** Checks one of our Ed25519 signatures against the records that we publish. */
export async function verifies({ signature, ...fields }, records) {
  const bytes = (base64) => Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const published = /p=(\S+)/.exec(records.find(({ name }) => name === signature.key_id).value)[1];
  const key = await crypto.subtle.importKey("raw", bytes(published), "Ed25519", false, ["verify"]);
  return crypto.subtle.verify("Ed25519", key, bytes(signature.signature), utf8(canonicalize(fields)));
}
