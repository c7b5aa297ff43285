/** What the clients of a run share: its history, its pace, and a caller that tries until it is answered. */
import { setTimeout as sleep } from "node:timers/promises";
import { ATP } from "../../support/process/provider.ts";
import { Random } from "../random.ts";
import { History } from "./history.ts";
import type { Site } from "./site.ts";

export class Clients {
  readonly history = new History();
  readonly count: (what: string) => void;
  readonly #seed: number;
  readonly #loops: (() => Promise<void>)[] = [];
  /** The part of its messages, from 0 to 1, that each source may have offered by now. */
  released = 0;
  resting = false;
  stopped = false;
  /** Sources that have more to offer or are waiting for an answer. */
  unfinished = 0;
  readonly agents: { site: Site; token: string }[] = [];

  constructor(seed: number, count: (what: string) => void) {
    this.count = count;
    this.#seed = seed;
  }

  random(stream: string) {
    return new Random(this.#seed, stream);
  }

  /** Settles only if a client fails or the run is stopped. */
  start() {
    return Promise.all(this.#loops.map((loop) => loop().catch((error) => this.stopped || Promise.reject(error))));
  }

  async until(ready = () => true) {
    while (!this.stopped && (this.resting || !ready())) await sleep(20);
    if (this.stopped) throw new Error("The run is over.");
  }

  repeat(step: () => Promise<unknown>) {
    this.#loops.push(async () => {
      for (;;) await this.until().then(step);
    });
  }

  /** Has `send` offer the numbers below `total` in order, up to `most` at a time, as they are released. */
  source(name: string, total: number, most: number, send: (numbers: number[], random: Random) => Promise<unknown>) {
    const random = this.random(name);
    this.unfinished++;
    this.#loops.push(async () => {
      for (let next = 0; next < total; ) {
        const allowed = () => Math.ceil(total * this.released) - next;
        await this.until(() => allowed() > 0);
        const length = Math.min(random.percent(30) ? 1 : 1 + random.below(most), allowed());
        await send(
          Array.from({ length }, () => next++),
          random,
        );
      }
      this.unfinished--;
    });
  }

  /** Sends the same request until it succeeds. A 4xx fails the run. */
  async call(site: Site, method: string, path: string, token?: string, body?: unknown) {
    const init = { method, headers: token ? { authorization: `Bearer ${token}` } : {}, body: JSON.stringify(body) };
    for (; ; await sleep(site.proxy.target ? 20 : 200)) {
      await this.until();
      const answer = await fetch(site.proxy.url + path, init)
        .then(async (response) => ({ status: response.status, text: await response.text() }))
        .catch(() => undefined);
      if (answer?.status < 300) return JSON.parse(answer.text);
      if (answer?.status < 500) throw new Error(`${method} ${path} answered ${answer.status} ${answer.text}`);
    }
  }

  /** An agent that something else reads for. */
  async agent(site: Site, name: string) {
    const agent = { ...(await site.agent(name)), site };
    this.agents.push(agent);
    return agent;
  }

  /** An agent that reads its mailbox into the history, and acknowledges it. */
  async reader(site: Site, name: string) {
    const agent = await this.agent(site, name);
    const { address, token } = agent;
    let cursor = 0;
    this.repeat(async () => {
      const page = await this.call(site, "GET", `${ATP}/messages?after_id=${cursor}&limit=1000&wait=2`, token);
      page.messages.forEach(({ type, payload }, index) => {
        cursor = page.meta[index].id;
        this.history.number(`mailbox of ${address}`, cursor);
        if (type === "event") this.history.number(`events for ${address}`, payload.sequence_number);
        if (payload.notice === "bounce") this.history.bounce(payload);
        else this.history.read(address, payload);
      });
      if (page.count > 0) await this.call(site, "POST", "/v1/ack", token, { through: cursor });
      await sleep(200);
    });
    return agent;
  }
}
