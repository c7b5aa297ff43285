/** The only way to a provider, for its peer, its peer's DNS questions and its own clients. */
import { once } from "node:events";
import { Agent, createServer, request as httpRequest } from "node:http";
import { type AddressInfo, connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import * as dnsPacket from "@dnsquery/dns-packet";
import { onCleanUp } from "../../support/process/clean-up.ts";
import type { Random } from "../random.ts";

const SERVFAIL = 2;
const JSON_TYPE = { "content-type": "application/json" };

const respond = (response, { status, headers, body }) => response.writeHead(status, headers).end(body);
const reset = (response) => response.socket?.resetAndDestroy();
const gatewayError = (response, random) => response.writeHead(random.pick([500, 502, 503, 504])).end("<h1>Sorry</h1>");

/** Each is given the means to pass the request on, and decides whether and when to, and what the caller hears. */
const FAULTS = {
  reset: (_forward, response) => reset(response),
  "5xx": (_forward, response, random) => gatewayError(response, random),
  delay: async (forward, response, random) => respond(response, await sleep(random.below(1000)).then(forward)),
  "answer dropped": (forward, response) => forward().then(() => response.destroy()),
  "answer replaced by 5xx": (forward, response, random) => forward().then(() => gatewayError(response, random)),
  "answer cut short": async (forward, response) => {
    const { status, body } = await forward();
    response.writeHead(status, { ...JSON_TYPE, "content-length": body.length });
    response.write(body.subarray(0, body.length >> 1), () => response.destroy());
  },
  // The request arrives after its own retry, or beside it.
  "reset, and delivered late": (forward, response, random) => {
    reset(response);
    return sleep(random.below(2500)).then(forward);
  },
};

export class FaultyProxy {
  /** The provider's port while it runs. */
  target: number | undefined;
  port = 0;
  /** The percentage of transfers that meet a fault. Clients' requests, of which there are many more, get a third. */
  severity = 0;
  dnsIsDown = false;
  /** While set, transfers are told to come back after so many seconds. */
  retryAfter: number | undefined;
  /** May answer a transfer falsely, to show that the checker notices. */
  sabotage: ((body: Buffer, forward) => Promise<object> | undefined) | undefined;
  /** Leaves alone the sockets with whose closing leases end. */
  sparesWorkers = false;
  transfersUnderWay = 0;
  readonly #random: Random;
  readonly #count: (what: string) => void;
  readonly #agent = new Agent({ keepAlive: true, timeout: 2000 });

  constructor(random: Random, count: (what: string) => void) {
    this.#random = random;
    this.#count = count;
  }

  get url() {
    return `http://127.0.0.1:${this.port}`;
  }

  async start() {
    const server = createServer((request, response) => this.#serve(request, response).catch(() => response.destroy()));
    server.on("upgrade", (request, socket) => this.#tunnel(request, socket));
    await once(server.listen(0, "127.0.0.1"), "listening");
    this.port = (server.address() as AddressInfo).port;
    onCleanUp(() => {
      this.target = undefined;
      server.close().closeAllConnections();
    });
    return this;
  }

  async #forward({ method, url: path, headers }, body: Buffer) {
    if (!this.target) throw new Error("The provider is down.");
    const request = httpRequest({ host: "127.0.0.1", port: this.target, method, path, headers, agent: this.#agent });
    const [answer] = await once(request.on("error", () => {}).end(body), "response");
    if (answer.statusCode === 500) this.#count("500 from a provider");
    const { "transfer-encoding": _framing, ...kept } = answer.headers;
    return { status: answer.statusCode, headers: kept, body: await buffer(answer) };
  }

  async #serve(request, response) {
    if (request.url.startsWith("/v1/stream")) return this.#tunnel(request, request.socket);
    const body = await buffer(request);
    const forward = () => this.#forward(request, body);
    if (request.url.startsWith("/dns-query")) return this.#serveDns(forward, response);
    if (!request.headers["atp-recipients"]) return this.#pass(forward, response, this.severity / 3);
    if (this.retryAfter) return response.writeHead(503, { "retry-after": this.retryAfter }).end();
    const lie = await this.sabotage?.(body, (other: Buffer) => this.#forward(request, other));
    if (lie) return respond(response, { headers: JSON_TYPE, ...lie });
    const watched = () => {
      this.transfersUnderWay++;
      return forward().finally(() => this.transfersUnderWay--);
    };
    return this.#pass(watched, response, this.severity);
  }

  async #pass(forward, response, chance: number) {
    if (!this.#random.percent(chance)) return respond(response, await forward());
    const fault = this.#random.pick(Object.keys(FAULTS));
    this.#count(fault);
    await FAULTS[fault](forward, response, this.#random);
  }

  async #serveDns(forward, response) {
    const answer = await forward();
    const packet = dnsPacket.decode(answer.body);
    if (this.dnsIsDown) {
      this.#count("DNS failure");
      if (this.#random.percent(50)) return this.#random.pick([reset, gatewayError])(response, this.#random);
      Object.assign(packet, { flags: SERVFAIL, answers: [], additionals: [] });
    } else if (packet.answers.length === 0) return respond(response, answer);
    // With their own lifetime, cached records would hide nearly every failure.
    for (const record of packet.answers) record.ttl = 1;
    response.writeHead(200, { "content-type": "application/dns-message" }).end(dnsPacket.encode(packet));
  }

  /** A WebSocket or an event stream, which is cut now and then in place of passing on what the provider has said. */
  #tunnel({ method, url, headers }, socket) {
    if (!this.target) return socket.destroy();
    const upstream = connect(this.target, "127.0.0.1").setNoDelay();
    const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`);
    upstream.write(`${method} ${url} HTTP/1.1\r\n${lines.join("")}\r\n`);
    const isSpared = this.sparesWorkers && url.includes("push=false");
    if (headers.upgrade) socket.pipe(upstream);
    upstream.on("data", (chunk) => {
      if (isSpared || !this.#random.percent(this.severity / 15)) return socket.write(chunk);
      this.#count("socket cut");
      return socket.destroy();
    });
    socket.on("error", () => {}).on("close", () => upstream.destroy());
    upstream.on("error", () => {}).on("close", () => socket.destroy());
  }
}
