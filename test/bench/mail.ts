/** The work that several scenarios measure. */
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { startDohServer } from "../support/process/doh-server.ts";
import { ADMIN_TOKEN, type Agent, ATP, type ProviderProcess, startProvider } from "../support/process/provider.ts";
import { remoteDomain } from "../support/process/remote-domain.ts";
import { post, requestsPerSecond } from "./load.ts";
import { type Contender, rateOf } from "./scenario.ts";

/** Brings a signed envelope to about 600 bytes. */
export const PAYLOAD = { subject: "Benchmark", body: "x".repeat(170) };
export const UNLIMITED = "--no-rate-limits";

export const times = <Item>(length: number, make: (n: number) => Item) => Array.from({ length }, (_, n) => make(n));
export const bearer = ({ token }: Agent) => `Bearer ${token}`;
export const viewOf = (provider: ProviderProcess, { token }: Agent) => provider.call("GET", "/v1/agent", token);

/** A provider, and a domain elsewhere whose transfers it will verify. */
export async function receivingProvider() {
  const remote = remoteDomain("remote.test");
  return { remote, provider: await startProvider({ doh: [await startDohServer(remote.zone)], args: [UNLIMITED] }) };
}

export async function createAgents(provider: ProviderProcess, domain: string, count: number): Promise<Agent[]> {
  const agents = [await provider.createAgent(`agent0@${domain}`)];
  while (agents.length < count) {
    const create = (n: number) =>
      provider.call("POST", `/v1/domains/${domain}/agents`, ADMIN_TOKEN, { name: `agent${agents.length + n}` });
    agents.push(...(await Promise.all(times(Math.min(25, count - agents.length), create))));
  }
  return agents;
}

export async function countArrivals(provider: ProviderProcess, agents: Agent[]) {
  let total = 0;
  for (const agent of agents) total += (await viewOf(provider, agent)).mailbox.last_id;
  return total;
}

export async function emptyOutbox(provider: ProviderProcess, agent: Agent) {
  while ((await viewOf(provider, agent)).outbox.messages > 0) await sleep(10);
}

/** Gives `round` a turn each time, and at the end checks that `stored` is all that the rounds sent. */
export function counted(
  name: string,
  perRound: number,
  round: () => Promise<number>,
  stored: () => Promise<number>,
): Contender {
  let sent = 0;
  return {
    name,
    measure() {
      sent += perRound;
      return round();
    },
    verify: async () => assert.equal(await stored(), sent, `${name} did not store each message once.`),
  };
}

/** Submits a second, counted until the last is in its mailbox. */
export function submitRate(
  provider: ProviderProcess,
  from: Agent,
  count: number,
  to: (n: number) => Agent,
  payload: object = PAYLOAD,
) {
  const requests = times(count, (n) => post(`${ATP}/message`, { to: to(n).address, payload }, bearer(from)));
  return rateOf(count, async () => {
    await requestsPerSecond(provider.port, requests, 202);
    await emptyOutbox(provider, from);
  });
}

/** Submits in batches, as a way to fill a mailbox or an outbox. */
export function submitMany(provider: ProviderProcess, from: Agent, to: string, count: number) {
  const batch = post(
    `${ATP}/batch`,
    times(100, () => ({ to, payload: PAYLOAD })),
    bearer(from),
  );
  return requestsPerSecond(
    provider.port,
    times(count / 100, () => batch),
    200,
  );
}
