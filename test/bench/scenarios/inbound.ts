import { freePort } from "../../support/process/ports.ts";
import { ATP } from "../../support/process/provider.ts";
import { startFloor } from "../floor/start.ts";
import { post, requestsPerSecond } from "../load.ts";
import { countArrivals, counted, createAgents, PAYLOAD, receivingProvider, times } from "../mail.ts";
import { startReference, textsOf } from "../reference-server.ts";
import type { Scenario } from "../scenario.ts";

function transfersTo(mailboxes: number, title: string): Scenario {
  return {
    title: `signed inbound transfers a second, ${title}`,
    target: [0.75, 4],

    async setUp() {
      const { remote, provider } = await receivingProvider();
      const agents = await createAgents(provider, "beta.test", mailboxes);
      const floor = await startFloor(remote.publicKey);
      const server = { domain: "beta.test", port: await freePort(), peers: {}, txt: textsOf(remote.zone) };
      const reference = await startReference(
        server,
        times(mailboxes, (n) => `agent${n}`),
      );
      const signed = (n: number) => post(`${ATP}/message`, remote.transfer(agents[n % mailboxes].address, PAYLOAD));
      const contender = (name: string, port: number, count: number, stored: () => Promise<number>) =>
        counted(name, count, () => requestsPerSecond(port, times(count, signed), 202), stored);
      const atFloor = async () =>
        (await Promise.all(agents.map(({ address }) => floor.count(address)))).reduce((sum, count) => sum + count);
      return [
        contender("Agentpost", provider.port, 5000, () => countArrivals(provider, agents)),
        contender("floor", floor.port, 5000, atFloor),
        contender("reference", server.port, 1000, reference.count),
      ];
    },
  };
}

export const inbound = transfersTo(1, "to one mailbox");
export const spread = transfersTo(100, "spread over 100 mailboxes");

export const batch: Scenario = {
  title: "signed inbound messages a second",
  target: 3,

  async setUp() {
    const { remote, provider } = await receivingProvider();
    const [one, other] = await createAgents(provider, "beta.test", 2);
    const single = () => post(`${ATP}/message`, remote.transfer(one.address, PAYLOAD));
    const hundred = () =>
      post(
        `${ATP}/batch`,
        times(100, () => remote.transfer(other.address, PAYLOAD)),
      );
    const inBatches = async () => 100 * (await requestsPerSecond(provider.port, times(100, hundred), 200));
    return [
      counted("by hundreds", 10_000, inBatches, () => countArrivals(provider, [other])),
      counted(
        "singly",
        5000,
        () => requestsPerSecond(provider.port, times(5000, single), 202),
        () => countArrivals(provider, [one]),
      ),
    ];
  },
};
