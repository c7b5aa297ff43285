/** Whether the work for a message grows with what is already there, or faster than the message. */
import { type Agent, ATP, type ProviderProcess, startProvider } from "../../support/process/provider.ts";
import { get, requestsPerSecond } from "../load.ts";
import {
  bearer,
  countArrivals,
  counted,
  createAgents,
  emptyOutbox,
  submitMany,
  submitRate,
  times,
  UNLIMITED,
} from "../mail.ts";
import { rateOf, type Scenario } from "../scenario.ts";

/** Sends messages, and then reads each back with a request of its own. */
function sendAndRead(name: string, provider: ProviderProcess, [from, to]: Agent[], count: number, payload?: object) {
  const before = countArrivals(provider, [to]);
  async function round() {
    const cursor = await countArrivals(provider, [to]);
    const reads = times(count, (n) => get(`${ATP}/messages?after_id=${cursor + n}&limit=1`, bearer(to)));
    return rateOf(count, async () => {
      await submitRate(provider, from, count, () => to, payload);
      await requestsPerSecond(provider.port, reads, 200);
    });
  }
  return counted(name, count, round, async () => (await countArrivals(provider, [to])) - (await before));
}

async function among(agents: number, stored: number, name: string) {
  const provider = await startProvider({ args: [UNLIMITED] });
  const [from, to] = await createAgents(provider, "alpha.test", agents);
  for (let sent = 0; sent < stored; sent += 10_000) {
    await submitMany(provider, from, to.address, 10_000);
    await emptyOutbox(provider, from);
  }
  return sendAndRead(name, provider, [from, to], 1000);
}

export const stored: Scenario = {
  title: "messages sent and read a second, by how many the mailbox held at first",
  target: 0.8,
  setUp: async () => [await among(2, 100_000, "100,000"), await among(2, 10_000, "10,000")],
};

export const agents: Scenario = {
  title: "messages sent and read a second, by how many agents the domain has",
  target: 0.8,
  setUp: async () => [await among(10_000, 0, "10,000"), await among(1000, 0, "1,000")],
};

export const large: Scenario = {
  title: "messages sent and read a second, by their size",
  target: 1 / 12,

  async setUp() {
    const provider = await startProvider({ args: [UNLIMITED] });
    const all = await createAgents(provider, "alpha.test", 4);
    return [
      sendAndRead("1 MB", provider, all.slice(0, 2), 32, { body: "x".repeat(1_000_000) }),
      sendAndRead("100 kB", provider, all.slice(2), 320, { body: "x".repeat(100_000) }),
    ];
  },
};
