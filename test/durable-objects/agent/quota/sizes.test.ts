import { describe, expect, test } from "vitest";
import {
  call,
  createAgent,
  numbers,
  OPERATOR,
  Peer,
  pass,
  request,
  SECOND,
  transferBatch,
  verdict,
} from "../../../support/workerd/index.ts";
import { each, from, TWO_THEN } from "../../../support/workerd/limits.ts";

const kilobytes = (count) => ({ x: "x".repeat(count * 1000) });

describe("sizes", () => {
  test.each([
    { mailbox_messages: 2 },
    { mailbox_bytes: 50_000 },
    { remote_mailbox_bytes: 25_000 },
    { remote_mailbox_messages: 2 },
  ])("a mailbox full by %o refuses for now, evicts nothing, and has room after an acknowledgement", async (limits) => {
    const [bob, peer] = [await createAgent("bob", limits), await Peer.create()];
    expect(await each(3, () => from(peer, bob, kilobytes(10)))).toEqual(TWO_THEN("MAILBOX_FULL"));
    expect(await bob.inbox()).toHaveLength(2);
    await bob.ack(1);
    expect(await each(2, () => from(peer, bob, kilobytes(10)))).toEqual(["202", "429 MAILBOX_FULL"]);
  });

  test("one remote domain cannot take the room that others need", async () => {
    const [bob, loud] = [await createAgent("bob", { remote_mailbox_bytes: 25_000 }), await Peer.create()];
    await each(3, () => from(loud, bob, kilobytes(10)));
    expect(verdict(await from(await Peer.create(), bob, kilobytes(10)))).toBe("202");
  });

  test.each([{ outbox_messages: 2 }, { outbox_bytes: 25_000 }, { lane_bytes: 25_000 }])(
    "an outbox full by %o refuses",
    async (limits) => {
      const [alice, peer] = [await createAgent("alice", limits), await Peer.create()];
      peer.stop();
      expect(await each(3, () => alice.submit({ to: peer.at("x"), payload: kilobytes(10) }))).toEqual(
        TWO_THEN("OUTBOX_FULL"),
      );
    },
  );

  test("a submit that is refused for now holds back the later ones in its batch", async () => {
    const alice = await createAgent("alice", { lane_bytes: 5000 });
    const batch = [kilobytes(10), {}].map((payload) => ({ to: alice.address, payload }));
    const results = await transferBatch(batch, { token: alice.token });
    expect(results.map(verdict)).toEqual(["429 OUTBOX_FULL", "503 EARLIER_MESSAGE_DEFERRED"]);
  });

  test("a tenant's storage is shared by its agents, and an acknowledgement gives it back", async () => {
    const [bob, peer] = [await createAgent("bob", { storage_bytes: 125_000 }), await Peer.create()];
    const carol = await bob.tenant.agent("carol");
    expect(await each(3, (n) => from(peer, n < 2 ? bob : carol, kilobytes(10)))).toEqual(TWO_THEN("STORAGE_FULL"));
    await bob.ack(2);
    await pass(SECOND, bob);
    expect(verdict(await from(peer, carol, kilobytes(10)))).toBe("202");
  });

  test("agents with little mail do not hold all of the tenant's storage", async () => {
    const [{ tenant }, peer] = [await createAgent("first", { storage_bytes: 1_000_000 }), await Peer.create()];
    expect(new Set(await each(120, async () => from(peer, await tenant.agent())))).toEqual(new Set(["202"]));
  });

  test("mail within a tenant is delivered even when it takes most of the tenant's storage", async () => {
    const alice = await createAgent("alice", { storage_bytes: 25_000 });
    const bob = await alice.tenant.agent("bob");
    await alice.send(bob, kilobytes(18));
    expect(await bob.inbox()).toHaveLength(1);
  });

  test("the number of agents is limited, even when they are created at once", async () => {
    const { tenant } = await createAgent("first", { agents: 3 });
    const create = (n) => request("POST", `${tenant.path}/agents`, { token: tenant.token, body: { name: `a${n}` } });
    const verdicts = (await Promise.all(numbers(5).map(create))).map(verdict).sort();
    expect(verdicts).toEqual(["201", "201", ...Array(3).fill("429 TOO_MANY_AGENTS")]);
    await call("DELETE", `${tenant.path}/agents/first`, tenant.token);
    expect(verdict(await create(9))).toBe("201");
  });

  test("a tenant may lower a limit and restore it, and only the operator may raise it", async () => {
    const { tenant } = await createAgent("a", { agents: 10 });
    const set = (token, agents) => request("PATCH", tenant.path, { token, body: { limits: { agents } } });
    expect((await set(tenant.token, 5)).body.limits.agents).toBe(5);
    expect((await set(tenant.token, 10)).body.limits.agents).toBe(10);
    expect(verdict(await set(tenant.token, 11))).toBe("403 FORBIDDEN");
    expect((await set(OPERATOR, 11)).body.limits.agents).toBe(11);
  });

  test("an agent's own limit cannot exceed its tenant's", async () => {
    const alice = await createAgent("a", { send_per_minute: 5 });
    expect((await alice.change({ limits: { send_per_minute: 500 } })).limits.send_per_minute).toBe(5);
  });
});
