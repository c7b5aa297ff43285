/** What the provider holds, as Linux reports it of workerd's process. */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, readlinkSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { onCleanUp } from "../../support/process/clean-up.ts";
import { ATP, type ProviderProcess, startProvider } from "../../support/process/provider.ts";
import { bearer, countArrivals, counted, createAgents, receivingProvider, times, UNLIMITED } from "../mail.ts";
import type { Scenario } from "../scenario.ts";

const runtimeOf = ({ pid }: ProviderProcess) =>
  `/proc/${Number(execFileSync("pgrep", ["-P", String(pid), "workerd"]))}`;

export const memory: Scenario = {
  title: "megabytes by which the process grows, at its peak, for a batch of eight 1 MB messages and a page of them",
  atMost: 96,

  async setUp() {
    let stored = 0;
    // A new process each time, since one that has grown would show no more growth.
    async function round() {
      const { remote, provider } = await receivingProvider();
      const [bob] = await createAgents(provider, "beta.test", 1);
      const send = (count: number, body: string) =>
        provider.request("POST", `${ATP}/batch`, { body: times(count, () => remote.transfer(bob.address, { body })) });
      await send(1, "first");
      const runtime = runtimeOf(provider);
      const peak = () => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`${runtime}/status`, "utf8"))[1]) / 1024;
      writeFileSync(`${runtime}/clear_refs`, "5");
      const before = peak();
      await send(8, "x".repeat(1_000_000));
      await provider.call("GET", `${ATP}/messages?after_id=1&limit=1000`, bob.token);
      const growth = peak() - before;
      stored += (await countArrivals(provider, [bob])) - 1;
      await provider.stop();
      return growth;
    }
    return [counted("Agentpost", 8, round, async () => stored)];
  },
};

const SOCKETS = 2000;

export const idle: Scenario = {
  title: `of ${SOCKETS} agents with idle WebSockets, those that are awake or write within ten seconds`,
  atMost: 0,

  async setUp() {
    const provider = await startProvider({ args: [UNLIMITED] });
    const agents = await createAgents(provider, "alpha.test", SOCKETS);
    const sockets = [];
    for (const agent of agents) {
      const socket = new WebSocket(`${provider.url.replace("http", "ws")}/v1/socket`, {
        headers: { authorization: bearer(agent) },
      });
      onCleanUp(() => socket.close());
      await once(socket, "message");
      sockets.push(socket);
    }
    const descriptors = `${runtimeOf(provider)}/fd`;
    const folder = join(provider.data, "objects", "edge-Agent");
    const target = (fd: string) =>
      statSync(join(descriptors, fd), { throwIfNoEntry: false }) && readlinkSync(join(descriptors, fd));
    // An object keeps its database open for exactly as long as it is awake.
    const awake = () =>
      readdirSync(descriptors).filter((fd) => /edge-Agent\/[\da-f]{64}\.sqlite$/.test(target(fd) || "")).length;
    assert(awake() > 0, "The objects that have just been used do not show as awake.");
    await sleep(30_000);
    async function measure() {
      const start = Date.now();
      let most = 0;
      while (Date.now() < start + 10_000) {
        for (const socket of sockets.slice(0, 100)) socket.send("ping");
        await sleep(1000);
        most = Math.max(most, awake());
      }
      return most + readdirSync(folder).filter((file) => statSync(join(folder, file)).mtimeMs >= start).length;
    }
    async function verify() {
      const pushed = once(sockets[1], "message");
      await provider.send(agents[0], agents[1].address, { body: "Wake up" });
      assert.match((await pushed)[0].data, /Wake up/);
      assert.equal(sockets.filter(({ readyState }) => readyState === WebSocket.OPEN).length, SOCKETS);
    }
    return [{ name: "Agentpost", measure, verify }];
  },
};
