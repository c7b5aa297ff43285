import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { selfSignedCertificate } from "../../support/process/certificate.ts";
import { onCleanUp } from "../../support/process/clean-up.ts";
import { startDohServer } from "../../support/process/doh-server.ts";
import { freePort } from "../../support/process/ports.ts";
import { federatedProviders } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, ATP } from "../../support/process/provider.ts";
import { remoteDomain } from "../../support/process/remote-domain.ts";
import { post, requestsPerSecond } from "../load.ts";
import {
  bearer,
  countArrivals,
  counted,
  createAgents,
  emptyOutbox,
  PAYLOAD,
  submitMany,
  times,
  UNLIMITED,
  viewOf,
} from "../mail.ts";
import { newReference, referenceDraft, startReference, textsOf } from "../reference-server.ts";
import { type Contender, median, rateOf, type Scenario } from "../scenario.ts";

async function ourPush(): Promise<Contender> {
  const { north, south } = await federatedProviders([UNLIMITED]);
  const [alice, bob] = [await north.createAgent("alice@north.test"), await south.createAgent("bob@south.test")];
  const socket = new WebSocket(`${south.url.replace("http", "ws")}/v1/socket`, {
    headers: { authorization: bearer(bob) },
  });
  onCleanUp(() => socket.close());
  await once(socket, "message");
  async function round() {
    const waits = [];
    while (waits.length < 100) {
      const start = performance.now();
      const [[{ data }], nonce] = await Promise.all([once(socket, "message"), north.send(alice, bob.address, PAYLOAD)]);
      waits.push(performance.now() - start);
      const { id, envelope } = JSON.parse(data);
      assert.equal(envelope.nonce, nonce);
      socket.send(JSON.stringify({ type: "ack", through: id }));
      await sleep(10);
    }
    return median(waits);
  }
  return counted("Agentpost", 100, round, () => countArrivals(south, [bob]));
}

/** It has no push, so it is asked over and over. */
async function theirPush(): Promise<Contender> {
  const tls = selfSignedCertificate();
  const ports = { "north.test": await freePort(), "south.test": await freePort() };
  const [sender, receiver] = [newReference(tls.cert), newReference(tls.cert)];
  const txt = textsOf(await sender.generateRecords("north.test", "127.0.0.1"));
  const start = (domain: string, reference) =>
    startReference({ domain, port: ports[domain], tls, peers: ports, txt }, ["agent"], reference);
  const [north, south] = [await start("north.test", sender), await start("south.test", receiver)];
  const [[alice], [bob]] = [north.agents, south.agents];
  async function round() {
    const before = await south.count();
    // It looks at its queue every five seconds, and a message can come at any point between two looks.
    await sleep(Math.random() * 5000);
    const start = performance.now();
    const headers = { authorization: alice.authorization };
    await north.client.request("POST", `${ATP}/message`, { body: referenceDraft(alice, bob, PAYLOAD), headers });
    while ((await south.count()) === before)
      assert(performance.now() - start < 60_000, "The reference did not deliver.");
    return performance.now() - start;
  }
  return counted("reference", 1, round, south.count);
}

export const push: Scenario = {
  title: "milliseconds from a submit to its push on another provider",
  target: 50,
  atMost: 15,
  setUp: async () => [await ourPush(), await theirPush()],
};

const BACKLOG = 10_000;

export const drain: Scenario = {
  title: "messages a second into one provider",
  target: 1,

  async setUp() {
    const remote = remoteDomain("remote.test");
    const { north, south } = await federatedProviders([UNLIMITED, "--doh", await startDohServer(remote.zone)]);
    const alice = await north.createAgent("alice@north.test");
    const [bob, carol] = await createAgents(south, "south.test", 2);
    const allowUnread = (mailbox_messages: number) =>
      south.call("PATCH", "/v1/domains/south.test/agents/agent0", ADMIN_TOKEN, { limits: { mailbox_messages } });
    let cursor = 0;
    async function backlog() {
      // A full mailbox holds the mail back, and the clock starts when the first of it gets through.
      await north.send(alice, bob.address, PAYLOAD);
      await emptyOutbox(north, alice);
      await allowUnread(1);
      await submitMany(north, alice, bob.address, BACKLOG);
      assert.equal((await viewOf(north, alice)).outbox.messages, BACKLOG);
      await allowUnread(1_000_000);
      await south.call("GET", `${ATP}/messages?after_id=${cursor + 1}&limit=1&wait=60`, bob.token);
      cursor += BACKLOG + 1;
      return rateOf(BACKLOG, () => emptyOutbox(north, alice));
    }
    const single = () => post(`${ATP}/message`, remote.transfer(carol.address, PAYLOAD));
    return [
      counted("a backlog", BACKLOG + 1, backlog, () => countArrivals(south, [bob])),
      counted(
        "singly",
        5000,
        () => requestsPerSecond(south.port, times(5000, single), 202),
        () => countArrivals(south, [carol]),
      ),
    ];
  },
};
