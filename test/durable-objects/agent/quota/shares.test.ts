import { runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import {
  call,
  createAgent,
  DAY,
  eventsIn,
  MINUTE,
  numbers,
  Peer,
  pass,
  publish,
  quiet,
  reply,
  request,
  SECOND,
  subscribe,
  subscribeFrom,
  subscriptionsOf,
  transfer,
  transferBatch,
  verdict,
} from "../../../support/workerd/index.ts";
import { from } from "../../../support/workerd/limits.ts";

const kilobytes = (count) => ({ x: "x".repeat(count * 1000) });
const sharesOf = async ({ tenant }) => (await call("GET", `${tenant.path}/usage`, tenant.token)).shares;
const chargedTo = async (agent, party) => (await sharesOf(agent)).find((share) => share.party === party)?.bytes ?? 0;

/** Gives the first refusal, and how many were taken before it. */
async function fill(action) {
  for (const taken of numbers(500)) {
    const answer = await action(taken);
    await quiet();
    if (answer.status >= 300) return { taken, status: answer.status, ...answer.body };
  }
  throw new Error("Nothing was refused.");
}

async function ask(peer, agent, payload = {}) {
  const message = await peer.sign({ to: agent.address, type: "request", payload: { action: "a" } });
  await transfer(message);
  return agent.submit({ to: message.from, type: "response", in_reply_to: message.nonce, payload });
}

describe("a mailbox", () => {
  test("that outsiders have filled takes a colleague's mail and another outsider's, and names each full share", async () => {
    const bob = await createAgent("bob", { mailbox_messages: 40 });
    const [one, other] = [await Peer.create(), await Peer.create()];
    expect(await fill(() => from(one, bob))).toMatchObject({ taken: 20, error: "MAILBOX_FULL", share: one.domain });
    expect(await fill(() => from(other, bob))).toMatchObject({
      taken: 7,
      detail: expect.stringContaining(other.domain),
    });
    expect(verdict(await from(await Peer.create(), bob))).toBe("202");
    await (await bob.tenant.agent()).sendNumbered(bob, 12);
    expect(await bob.inbox()).toHaveLength(40);
  });

  test("that one colleague has filled takes another's mail", async () => {
    const bob = await createAgent("bob", { mailbox_messages: 160 });
    await (await bob.tenant.agent()).sendNumbered(bob, 200);
    expect(await bob.inbox()).toHaveLength(140);
    await (await bob.tenant.agent()).send(bob);
    expect(await bob.inbox()).toHaveLength(141);
  });

  test("has the share for one domain that its tenant chooses, above the default too", async () => {
    const bob = await createAgent("bob");
    expect((await bob.describe()).limits.remote_mailbox_messages).toBe(200_000);
    const limits = { remote_mailbox_messages: 400_000 };
    expect((await bob.change({ limits })).limits).toMatchObject(limits);
    expect((await call("PATCH", bob.tenant.path, bob.tenant.token, { limits })).limits).toMatchObject(limits);
  });

  test.each([
    ["the operator", (bob, limits) => bob.tenant.change({ limits })],
    ["the tenant", ({ tenant }, limits) => call("PATCH", tenant.path, tenant.token, { limits })],
    ["the tenant, for one agent,", (bob, limits) => bob.change({ limits })],
  ])("gives a lone domain all that %s has set for it, and colleagues the rest", async (_who, set) => {
    const [bob, peer] = [await createAgent("bob", { mailbox_messages: 20 }), await Peer.create()];
    await set(bob, { remote_mailbox_messages: 17 });
    expect(await fill(() => from(peer, bob))).toMatchObject({ taken: 17, share: peer.domain });
    expect(verdict(await from(await Peer.create(), bob))).toBe("429 MAILBOX_FULL");
    await (await bob.tenant.agent()).sendNumbered(bob, 3);
    expect(await bob.inbox()).toHaveLength(20);
  });

  test("takes one message of nearly all the bytes that are set for a domain", async () => {
    const bob = await createAgent("bob", { mailbox_bytes: 100_000, remote_mailbox_bytes: 90_000 });
    expect(verdict(await from(await Peer.create(), bob, kilobytes(89)))).toBe("202");
  });

  test("with many unread knows each share after it wakes, without reading them all", async () => {
    const [bob, peer] = [await createAgent("bob", { remote_mailbox_messages: 1500 }), await Peer.create()];
    const hundred = async () =>
      transferBatch(await Promise.all(numbers(100).map(() => peer.sign({ to: bob.address }))));
    for (const _ of numbers(14)) await hundred();
    await bob.ack(3);
    await pass(MINUTE, bob);
    await hundred();
    await bob.evict();
    const cursors = [];
    await runInDurableObject(bob.stub(), (_object, { storage: { sql } }) => {
      const exec = sql.exec.bind(sql);
      sql.exec = (...query) => cursors[cursors.push(exec(...query)) - 1];
    });
    expect(await fill(() => from(peer, bob))).toMatchObject({ taken: 3, share: peer.domain });
    expect(
      await runInDurableObject(bob.stub(), () => cursors.reduce((sum, { rowsRead }) => sum + rowsRead, 0)),
    ).toBeLessThan(700);
  });
});

describe("an outbox", () => {
  test("gives a stranger's subdomains one share for responses, which their bounces keep until they are read", async () => {
    const server = await createAgent("server", { lane_messages: 4, outbox_messages: 8 });
    const peers = await Promise.all(numbers(2).map((n) => Peer.create({ domain: `s${n}.asker.org` })));
    for (const peer of peers) peer.answer = () => reply(403, { error: "SENDER_BLOCKED" });
    expect(await fill((n) => ask(peers[n % 2], server))).toMatchObject({
      taken: 4,
      error: "OUTBOX_FULL",
      share: "asker.org",
    });
    expect(verdict(await ask(await Peer.create(), server))).toBe("202");
    await server.ack((await server.read()).last_id);
    expect(verdict(await ask(peers[0], server))).toBe("202");
  });

  test("takes mail for a domain in which one mailbox is full, and names that mailbox", async () => {
    const [alice, ben] = [await createAgent("alice", { lane_messages: 5 }), await createAgent("ben")];
    const audit = await ben.tenant.agent("audit");
    await audit.change({ limits: { mailbox_messages: 1 } });
    const both = () => alice.submit({ to: ben.address, cc: [audit.address], payload: {} });
    expect(await fill(both)).toMatchObject({ taken: 6, error: "OUTBOX_FULL", share: audit.address });
    await alice.send(ben);
    expect(await ben.inbox()).toHaveLength(7);
  });
});

describe("a tenant's storage", () => {
  test("gives one outside domain a share over all agents, copies included", async () => {
    const [bob, peer] = [await createAgent("bob", { storage_bytes: 1_000_000 }), await Peer.create()];
    const cc = [];
    for (const _ of numbers(4)) cc.push((await bob.tenant.agent()).address);
    const refusal = await fill(async () => transfer(await peer.sign({ to: bob.address, cc, payload: kilobytes(10) })));
    expect(refusal).toMatchObject({ taken: 3, error: "STORAGE_FULL", share: peer.domain });
    expect(await chargedTo(bob, peer.domain)).toBeLessThanOrEqual(187_500);
    expect(verdict(await from(await Peer.create(), bob, kilobytes(10)))).toBe("202");
  });

  test.each([false, true])(
    "bounds mail between its agents, and delivers all that it accepts (evicted: %s)",
    async (evicted) => {
      const alice = await createAgent("alice", { storage_bytes: 300_000 });
      const [bob, carol] = [await alice.tenant.agent(), await alice.tenant.agent()];
      const { taken, share } = await fill(async () => {
        if (evicted) await alice.evict();
        return alice.submit({ to: bob.address, cc: [carol.address], payload: kilobytes(10) });
      });
      expect([taken, share]).toEqual([12, alice.address]);
      expect([(await bob.inbox()).length, (await carol.inbox()).length]).toEqual([12, 12]);
      await pass(SECOND, alice);
      expect(verdict(await bob.submit({ to: carol.address, payload: {} }))).toBe("202");
    },
  );

  test("counts nonces until they expire, also when the agent sleeps", async () => {
    const [bob, peer] = [await createAgent("bob", { storage_bytes: 40_000 }), await Peer.create()];
    const refusal = await fill(async (n) => {
      await bob.ack(n);
      await pass(MINUTE, bob);
      if (n % 5 === 0) await bob.evict();
      return transfer(await peer.sign({ to: bob.address, nonce: String(n).padEnd(250, "n") }));
    });
    expect(refusal).toMatchObject({ error: "STORAGE_FULL", share: peer.domain });
    expect(refusal.taken).toBeLessThan(25);
    expect(refusal.detail).toContain("nonces for up to four days");
    await pass(4 * DAY, bob);
    expect(await sharesOf(bob)).toEqual([]);
    expect(verdict(await from(peer, bob))).toBe("202");
  });

  test.each([false, true])(
    "charges a colleague for the nonces of its events, so that their reader can still send (evicted: %s)",
    async (evicted) => {
      const news = await createAgent("news", { storage_bytes: 30_000 });
      const reader = await news.tenant.agent("reader");
      await subscribe(reader, news);
      const { share } = await fill(async () => {
        await reader.ack((await reader.read()).last_id);
        if (evicted) await reader.evict();
        return request("POST", "/v1/events", { token: news.token, body: { event_type: "news", data: {} } });
      });
      await reader.ack((await reader.read()).last_id);
      await pass(MINUTE, news, reader);
      expect(share).toBe(news.address);
      expect(await chargedTo(news, reader.address)).toBeLessThan(4000);
      expect(verdict(await reader.submit({ to: (await Peer.create()).at("x"), payload: {} }))).toBe("202");
    },
  );

  test("charges a colleague for the responses that it asked for and has not read, and not the agent that answers", async () => {
    const server = await createAgent("server", { storage_bytes: 1_000_000 });
    const asker = await server.tenant.agent("asker");
    const nonce = await asker.send(server, { action: "a" }, { type: "request" });
    await server.send(asker, kilobytes(100), { type: "response", in_reply_to: nonce });
    await pass(SECOND, server);
    expect(await chargedTo(server, asker.address)).toBeGreaterThan(100_000);
    expect(await chargedTo(server, server.address)).toBeLessThan(10_000);
  });

  test("has room for the responses to a domain whose requests fill its share, and lends it that room for nothing else", async () => {
    const [server, peer] = [await createAgent("server", { storage_bytes: 1_000_000 }), await Peer.create()];
    const asks = async () =>
      transfer(await peer.sign({ to: server.address, type: "request", payload: { action: "a", ...kilobytes(10) } }));
    await fill(asks);
    for (const { from, nonce } of await server.inbox()) {
      await server.send(from, kilobytes(30), { type: "response", in_reply_to: nonce });
    }
    expect(verdict(await asks())).toBe("429 STORAGE_FULL");
    await server.ack((await server.read()).last_id);
    await pass(SECOND, server);
    expect(verdict(await asks())).toBe("202");
  });

  test("drops a dead subscriber's backlog at one agent for that domain's mail to another", async () => {
    const [news, peer] = [await createAgent("news", { storage_bytes: 1_000_000 }), await Peer.create()];
    await subscribeFrom(peer, "reader", news);
    peer.stop();
    for (const _ of numbers(4)) await publish(news, kilobytes(40));
    expect(await subscriptionsOf(news)).toMatchObject([{ backlog: 4 }]);
    expect(verdict(await from(peer, await news.tenant.agent(), kilobytes(40)))).toBe("202");
    expect(await subscriptionsOf(news)).toEqual([]);
  });

  test("drops a domain's old ACP events for its new mail, tells readers so, and keeps other peers' events", async () => {
    const node = await createNode(await createAgent("node", { storage_bytes: 1_000_000 }));
    const [quietPeer, loud] = [await Peer.create(), await Peer.create()];
    await from(quietPeer, node.agent, { text: "first" });
    for (const _ of numbers(30)) {
      expect(verdict(await from(loud, node.agent, { text: "x".repeat(20_000) }))).toBe("202");
      await node.receive(1);
      await node.agent.ack((await node.agent.read()).last_id);
    }
    const [{ bytes }] = await node.agent.sql("SELECT total(length(json)) AS bytes FROM acp_events");
    expect(bytes).toBeLessThan(187_500);
    const stream = await node.stream("/stream?since=0");
    const first = JSON.stringify(await stream.take(4));
    await stream.close();
    expect(first).toMatch(/missed/);
    expect(first).toMatch(/first/);
  });

  test("holds the rooms that its agents make, until they are removed", async () => {
    const bob = await createAgent("bob", { storage_bytes: 1_000_000 });
    const path = `/acp/${(await call("POST", "/acp/new", bob.token)).token}`;
    const refusal = await fill(() => request("POST", `${path}/send`, { body: kilobytes(20) }));
    expect(refusal).toMatchObject({ taken: 9, status: 429 });
    expect(JSON.stringify(refusal)).toContain("the rooms of bob");
    expect((await call("GET", path)).message_count).toBe(9);
    expect(verdict(await bob.submit({ to: bob.address, payload: kilobytes(20) }))).toBe("202");
    await call("DELETE", path);
    expect(await chargedTo(bob, "the rooms of bob")).toBe(0);
  });

  test("is still lent, as one number, to an agent that runs version 1", async () => {
    const { tenant } = await createAgent("old", { storage_bytes: 100_000 });
    const lease = async (needed, wanted) =>
      (await tenant.stub().leaseStorage("old", { needed, wanted, overdraw: false })).value;
    expect([await lease(1000, 2000), await lease(200_000, 200_000), await lease(0, 500), await lease(0, 0)]).toEqual([
      2000, 2000, 500, 0,
    ]);
  });
});

describe("a rate", () => {
  test("of receiving is left to colleagues and other domains by two that flood it", async () => {
    const bob = await createAgent("bob", { receive_per_minute: 24 });
    const [one, other] = [await Peer.create(), await Peer.create()];
    expect(await fill(() => from(one, bob))).toMatchObject({ taken: 12, error: "RATE_LIMITED", share: one.domain });
    expect(await fill(() => from(other, bob))).toMatchObject({ taken: 4, share: other.domain });
    expect(verdict(await from(await Peer.create(), bob))).toBe("202");
    await (await bob.tenant.agent()).sendNumbered(bob, 4);
    expect(await bob.inbox()).toHaveLength(21);
  });

  test("of receiving gives a lone domain all that is set for it, and colleagues the rest", async () => {
    const [bob, peer] = [
      await createAgent("bob", { receive_per_minute: 20, remote_per_minute: 17 }),
      await Peer.create(),
    ];
    expect(await fill(() => from(peer, bob))).toMatchObject({ taken: 17, error: "RATE_LIMITED" });
    await (await bob.tenant.agent()).send(bob);
    expect(await bob.inbox()).toHaveLength(18);
  });

  test("of a tenant's sending is left to a colleague by a busy agent, also when it is small", async () => {
    const busy = await createAgent("busy", { tenant_send_per_minute: 24 });
    const send = (agent) => agent.submit({ to: agent.address, payload: {} });
    expect(await fill(() => send(busy))).toMatchObject({ taken: 21, error: "RATE_LIMITED", share: busy.address });
    expect(verdict(await send(await busy.tenant.agent()))).toBe("202");
  });

  test.each([
    ["send_per_minute", 8],
    ["tenant_send_per_minute", 3],
  ])("%s is not used up by responses to one domain", async (limit, taken) => {
    const [server, peer] = [await createAgent("server", { [limit]: 16 }), await Peer.create()];
    expect(await fill(() => ask(peer, server))).toMatchObject({ taken, error: "RATE_LIMITED", share: peer.domain });
    expect(verdict(await server.submit({ to: server.address, payload: {} }))).toBe("202");
  });

  test("bounds one domain's heartbeats, which take nothing from the agent's own mail", async () => {
    const [news, peer] = [await createAgent("news", { send_per_minute: 8 }), await Peer.create()];
    for (const n of numbers(20)) await subscribeFrom(peer, `r${n}`, news, { heartbeat_interval: 10 });
    await pass(MINUTE, news);
    const { length } = eventsIn(peer.taken);
    expect([length >= 4, length <= 16]).toEqual([true, true]);
    expect(await fill(() => news.submit({ to: news.address, payload: {} }))).toMatchObject({ taken: 8 });
  });
});

describe("a subscriber", () => {
  const block = ({ domain }) => ({ block: [domain] });

  test.each([
    ["the agent's policy", (news, peer) => news.change({ policy: block(peer) })],
    [
      "the agent's subscribers",
      (news, peer) => call("PATCH", "/v1/agent", news.token, { publishing: { subscribers: block(peer) } }),
    ],
    ["the tenant's policy", (news, peer) => news.tenant.change({ policy: block(peer) })],
    ["the tenant's subscribers", (news, peer) => news.tenant.change({ subscribers: block(peer) })],
  ])("that is blocked by %s gets the notice of its end, and no backlog or heartbeat", async (_by, change) => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    await subscribeFrom(peer, "reader", news, { heartbeat_interval: 10 });
    peer.stop();
    await publish(news, {});
    await change(news, peer);
    peer.start();
    await pass(5 * MINUTE, news);
    expect(eventsIn(peer.taken)).toMatchObject([
      { event_type: "subscription_ended", data: { reason: "denied", discarded: 1 } },
    ]);
    expect(await news.sql("SELECT 1 FROM subscriptions")).toEqual([]);
  });

  test("needs no leave once the tenant has emptied both lists", async () => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    await news.tenant.change({ subscribers: { allow: [news.tenant.domain], block: [peer.domain] } });
    await news.tenant.change({ subscribers: { allow: [], block: [] } });
    expect(verdict(await subscribeFrom(peer, "reader", news))).toBe("202");
  });

  test("needs the tenant's leave by default, unless the agent gives its own", async () => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    const { tenant } = news;
    expect((await tenant.change({ subscribers: { allow: [tenant.domain] } })).subscribers).toEqual({
      allow: [tenant.domain],
      block: [],
    });
    expect(verdict(await subscribeFrom(peer, "reader", news))).toBe("403 SUBSCRIPTION_DENIED");
    expect(await subscribe(await tenant.agent(), news)).toMatchObject({ status: "success" });
    await call("PATCH", "/v1/agent", news.token, { publishing: { subscribers: { allow: ["*"] } } });
    expect(verdict(await subscribeFrom(peer, "reader", news))).toBe("202");
  });
});
