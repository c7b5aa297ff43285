/** The SDK as a message queue, beside NATS JetStream and the first release. */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { temporaryDirectory } from "../../support/process/clean-up.ts";
import { startProvider } from "../../support/process/provider.ts";
import { createAgents, UNLIMITED, viewOf } from "../mail.ts";
import { startJetStream } from "../queue/jetstream-server.ts";
import { CHECKOUT, type Runtime, startProgram } from "../queue/program.ts";
import type { Contender, Scenario } from "../scenario.ts";

const RELEASE = "6ed7344";
const MESSAGES = 5000;
/** Without NODE20, this Node stands in for it, with its WebSocket turned off. */
const NO_SOCKET: Runtime = process.env.NODE20
  ? { execPath: process.env.NODE20 }
  : { execArgv: ["--no-experimental-websocket"] };

const perSecond = (count: number, milliseconds: number) => (1000 * count) / milliseconds;
const eachTakes = (count: number, milliseconds: number) => milliseconds / count;

async function agentpost(
  name: string,
  work: object,
  count: number,
  runtime: Runtime = {},
  figure = perSecond,
): Promise<Contender> {
  const main = runtime.checkout && join(runtime.checkout, "src/cli/main.ts");
  const provider = await startProvider({ args: [UNLIMITED], main });
  const [from, to] = await createAgents(provider, "alpha.test", 2);
  const round = await startProgram("agentpost-client.ts", { url: provider.url, from, to, ...work }, runtime);
  let sent = 0;
  return {
    name,
    async measure() {
      sent += count;
      return figure(count, await round(count));
    },
    async verify() {
      // A server acknowledges a request just after it has answered.
      await sleep(500);
      const { last_id, unread } = (await viewOf(provider, to)).mailbox;
      assert.deepEqual({ last_id, unread }, { last_id: sent, unread: 0 }, `${name} did not handle each message once.`);
    },
  };
}

async function jetStream(syncsAlways: boolean, runtime?: Runtime): Promise<Contender> {
  const round = await startProgram("jetstream-client.ts", { address: await startJetStream(syncsAlways) }, runtime);
  // A round ends only when it has read each message once, and its last acknowledgement is confirmed.
  const measure = async () => perSecond(MESSAGES, await round(MESSAGES));
  return { name: syncsAlways ? "JetStream" : "  not syncing", measure };
}

function moving(work: string, runtime?: Runtime): Scenario {
  const on = !runtime ? "" : runtime.execPath ? ", on Node 20" : ", with no WebSocket";
  return {
    title: `messages sent, read and acknowledged a second, by ${work}${on}`,
    target: [1, 0],
    setUp: async () => [
      await agentpost("Agentpost", { work }, MESSAGES, runtime),
      await jetStream(true, runtime?.execPath ? runtime : undefined),
      await jetStream(false, runtime?.execPath ? runtime : undefined),
    ],
  };
}

export const inbox = moving("inbox");
export const consume = moving("consume");
export const inboxPolling = moving("inbox", NO_SOCKET);
export const consumePolling = moving("consume", NO_SOCKET);

export const requests: Scenario = {
  title: "requests answered a second, 32 in flight, against JetStream's messages",
  target: 0.4,
  setUp: async () => [await agentpost("Agentpost", { work: "request", inFlight: 32 }, 2000), await jetStream(true)],
};

function checkOutRelease() {
  const checkout = temporaryDirectory();
  const archive = execFileSync("git", ["archive", RELEASE], { cwd: CHECKOUT, maxBuffer: 2 ** 28 });
  execFileSync("tar", ["-x", "-C", checkout], { input: archive });
  symlinkSync(join(CHECKOUT, "node_modules"), join(checkout, "node_modules"));
  return checkout;
}

export const roundTrip: Scenario = {
  title: "milliseconds for one request at a time",
  target: 2,
  atMost: Infinity,

  async setUp() {
    const work = { work: "request", inFlight: 1 };
    return [
      await agentpost("Agentpost", work, 200, {}, eachTakes),
      await agentpost("release", work, 200, { checkout: checkOutRelease() }, eachTakes),
    ];
  },
};
