/** Jobs for a pool: two processes on the SDK, which are killed again and again, and two loops on plain HTTP. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../../src/time.ts";
import { onCleanUp } from "../../support/process/clean-up.ts";
import type { Clients } from "./clients.ts";
import { arrivingAt, sendMail } from "./sending.ts";
import type { Site } from "./site.ts";

const WORKER = join(import.meta.dirname, "pool-worker.ts");
const LEASE_SECONDS = 3;
/** The percentage of jobs during which a worker is killed. */
const DEADLY = 2;

interface Pool {
  site: Site;
  address: string;
  token: string;
}

/** Where the proxy cuts sockets, a handler may outlast its lease, so its run proves nothing about that. */
function onTheSdk(clients: Clients, { site, address, token }: Pool, flags: string[]) {
  const random = clients.random(`${address} ${flags}`);
  let child: ReturnType<typeof spawn> | undefined;
  onCleanUp(() => child?.kill("SIGKILL"));
  clients.repeat(async () => {
    child = spawn(process.execPath, [...flags, WORKER, site.proxy.url, token], { stdio: ["pipe", "pipe", "inherit"] });
    const closed = once(child, "close");
    const running = new Map<string, number>();
    let killedAt = Infinity;
    const end = (text: string, at: number) => {
      if (site.proxy.sparesWorkers) clients.history.hold(address, text, running.get(text), Math.min(at, killedAt));
      running.delete(text);
    };
    for await (const line of createInterface(child.stdout)) {
      const [what, at, text] = line.split(" ");
      if (what === "ended") {
        end(text, Number(at));
        clients.history.finish(address, text);
      } else running.set(text, Number(at));
      if (what === "ended" || killedAt < Infinity || !random.percent(DEADLY)) continue;
      killedAt = Date.now();
      child.kill("SIGKILL");
      clients.count("workers killed");
    }
    const [status] = await closed;
    if (status !== null) throw new Error(`A worker exited with ${status}.`);
    for (const text of running.keys()) end(text, killedAt);
  });
}

/** It drops some jobs as a dead worker would, and gives some back. A lease is surely live from its answer until its seconds after its request. */
function onPlainHttp(clients: Clients, { site, address, token }: Pool, name: string) {
  const random = clients.random(`${address} ${name}`);
  const post = (path: string, body: object) => clients.call(site, "POST", path, token, body);
  clients.repeat(async () => {
    const until = Date.now() + LEASE_SECONDS * SECOND;
    const { messages } = await post("/v1/leases", { limit: 5, wait: 1, seconds: LEASE_SECONDS, max_deliveries: null });
    const jobs = messages.map(({ receipt, envelope: { payload } }) => ({
      receipt,
      text: payload.text,
      hold: clients.history.hold(address, payload.text, Date.now(), until),
    }));
    await sleep(random.below(300));
    const roll = random.below(100);
    if (jobs.length === 0 || roll < 10) return;
    for (const { text, hold } of jobs) {
      hold.until = Math.min(until, Date.now());
      if (roll >= 25) clients.history.finish(address, text);
    }
    await post(roll < 25 ? "/v1/leases/release" : "/v1/ack", { receipts: jobs.map(({ receipt }) => receipt) });
  });
}

export async function pools(clients: Clients, here: Site, there: Site, total: number) {
  const pool = await clients.agent(there, "pool");
  for (const flags of [[], ["--no-experimental-websocket"]]) onTheSdk(clients, pool, flags);
  for (const name of ["one", "other"]) onPlainHttp(clients, pool, name);
  const plan = () => ({ to: pool.address, readers: arrivingAt(pool.address) });
  sendMail(clients, await clients.reader(here, "employer"), `pools.${here.domain}`, total, plan);
}
