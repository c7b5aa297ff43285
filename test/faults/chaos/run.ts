/** Two providers under load, while their network fails, their processes are killed and their objects evicted. */
import { setTimeout as sleep } from "node:timers/promises";
import { MINUTE, SECOND } from "../../../src/time.ts";
import { Clients } from "./clients.ts";
import { FaultyProxy } from "./proxy.ts";
import { Site } from "./site.ts";
import { TRAFFIC } from "./traffic.ts";

export interface Plan {
  seed: number;
  /** Half of each starts at either provider. */
  messages: Record<keyof typeof TRAFFIC, number>;
  kills: number;
  /** Pauses that are long enough for eviction. */
  rests: number;
  /** See FaultyProxy. */
  severity: number;
  sabotage?: FaultyProxy["sabotage"];
  /** How long nothing may happen before what is missing counts as lost. */
  patience: number;
}

export const EVICTED_CLASSES = ["Agent", "Room", "Device", "Domain"];

/** Says whether it came true in time. */
async function within(milliseconds: number, condition: () => unknown, interval = 20) {
  for (const end = Date.now() + milliseconds; Date.now() < end; await sleep(interval)) {
    if (await condition()) return true;
  }
  return false;
}

export class Run {
  readonly tally: Record<string, number> = {};
  readonly clients: Clients;
  readonly #plan: Plan;
  readonly #random;
  #sites: Site[];

  constructor(plan: Plan) {
    this.#plan = plan;
    this.clients = new Clients(plan.seed, this.#count);
    this.#random = this.clients.random("run");
  }

  #count = (what: string, by = 1) => {
    this.tally[what] = (this.tally[what] ?? 0) + by;
  };

  /** Gives the history. */
  async perform() {
    await this.#setUp();
    try {
      await Promise.race([this.clients.start(), this.#direct()]);
    } finally {
      this.clients.stopped = true;
    }
    return this.clients.history.entries;
  }

  async #setUp() {
    const proxy = (name: string) => new FaultyProxy(this.clients.random(name), this.#count).start();
    const [one, other] = [await proxy("north"), await proxy("south")];
    other.sparesWorkers = true;
    this.#sites = [new Site("north.test", one, other), new Site("south.test", other, one)];
    await Promise.all(this.#sites.map((site) => site.start().then(() => site.agent("first"))));
    for (const [kind, total] of Object.entries(this.#plan.messages)) {
      for (const [here, there] of [this.#sites, this.#sites.toReversed()]) {
        await TRAFFIC[kind](this.clients, here, there, total / 2);
      }
    }
    this.#network({ severity: this.#plan.severity, sabotage: this.#plan.sabotage });
  }

  #network(state: Partial<FaultyProxy>) {
    for (const { proxy } of this.#sites) Object.assign(proxy, state);
  }

  /** Each kill has its share of the load, so that none falls on an idle provider. */
  async #direct() {
    const { kills, rests, messages } = this.#plan;
    const { clients } = this;
    const share = messages.mail / kills;
    for (let kill = 1; kill <= kills; kill++) {
      await clients.until();
      clients.released = (kill - 0.5) / kills;
      if (kill % 3 === 1) await this.#failDns();
      clients.released = kill / kills;
      if (Math.floor((kill * rests) / kills + 0.5) > Math.floor(((kill - 1) * rests) / kills + 0.5)) await this.#rest();
      await this.#kill();
      await within(15 * SECOND, () => clients.history.open.size < share);
    }
    clients.released = 1;
    await this.#settle();
  }

  async #failDns() {
    const before = this.tally["DNS failure"] ?? 0;
    const { proxy } = this.#random.pick(this.#sites);
    proxy.dnsIsDown = true;
    await within(10 * SECOND, () => this.tally["DNS failure"] > before);
    await sleep(this.#random.below(1000));
    proxy.dnsIsDown = false;
  }

  async #kill() {
    const random = this.#random;
    const victims = random.percent(10) ? this.#sites : [random.pick(this.#sites)];
    const blows = victims.map((site) => site.aim());
    const transferring = () => this.#sites.some(({ proxy }) => proxy.transfersUnderWay > 0);
    await sleep(random.below(400));
    await within(5 * SECOND, transferring, 1 + random.below(10));
    this.#count("kills", victims.length);
    if (transferring()) this.#count("kills during a transfer", victims.length);
    await Promise.all(blows.map((blow) => blow()));
    await Promise.all(victims.map((site) => site.start()));
  }

  /** Clients fall silent and transfers are put off, so that objects are dropped with mail queued and sockets open. */
  async #rest() {
    this.#network({ retryAfter: 20 });
    await sleep(SECOND);
    this.clients.resting = true;
    const before = this.#sites.map((site) => site.openObjects());
    const evicted = () =>
      this.#sites.flatMap((site, index) => [...new Set(before[index]).difference(new Set(site.openObjects()))]);
    const gone = new Set<string>();
    const ofClass = (name: string) => [...gone].filter((file) => file.includes(`-${name}/`)).length;
    const enough = () => {
      for (const file of evicted()) gone.add(file);
      return EVICTED_CLASSES.every(ofClass) && ofClass("Agent") >= this.clients.agents.length * 0.75;
    };
    await within(MINUTE, enough, 250);
    for (const name of EVICTED_CLASSES) this.#count(`${name} evictions`, ofClass(name));
    this.#network({ retryAfter: undefined });
    this.clients.resting = false;
  }

  /** A second copy can come for as long as anything is queued, and is seen only once it has been read. */
  async #settle() {
    const { clients } = this;
    const { history } = clients;
    const whileMoving = async (done: () => unknown, interval?: number) => {
      for (let length = -1; length < history.entries.length; ) {
        length = history.entries.length;
        await clients.until();
        if (await within(this.#plan.patience, done, interval)) return true;
      }
      return false;
    };
    if (!(await whileMoving(() => clients.unfinished === 0))) throw new Error("A client never got its answer.");
    this.#network({ severity: 0 });
    await whileMoving(() => history.open.size === 0);
    const drained = async () => {
      for (const { site, token } of clients.agents) {
        const { mailbox, outbox } = await clients.call(site, "GET", "/v1/agent", token);
        if (outbox.messages + mailbox.unread > 0) return false;
      }
      return true;
    };
    const isDrained = await whileMoving(async () => (await drained()) && drained(), 500);
    this.#count("queues that never emptied", isDrained ? 0 : 1);
  }
}
