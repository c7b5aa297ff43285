/** What one peer, or one tenant, can do to the rest. */

import { encode } from "cborg";
import { describe, expect, test } from "vitest";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import {
  ATP,
  createAgent,
  createTenant,
  eventually,
  MINUTE,
  numbers,
  Peer,
  pass,
  quiet,
  request,
} from "../../../support/workerd/index.ts";
import { contentsOf, createRoom, say } from "../../../support/workerd/rooms.ts";

async function sendCbor({ token }, to, payload) {
  const headers = { "Content-Type": "application/atp+cbor" };
  const { status } = await request("POST", `${ATP}/message`, { token, headers, raw: encode({ to, payload }) });
  expect(status).toBe(202);
  await quiet();
}

describe("mail in CBOR that is far larger as JSON", () => {
  test("leaves a notice, and holds nothing up", async () => {
    const [node, sender] = [await createNode(), await createAgent()];
    await sendCbor(sender, node.address, { body: "\u0001".repeat(1_000_000) });
    await sender.send(node.address, { body: "next" });
    expect(contentsOf((await node.get("/recv")).messages)).toMatchObject([{ notice: "acp_too_large" }, "next"]);
  });

  test("is received in pages that can be answered, so that none is lost", async () => {
    const [node, sender] = [await createNode(), await createAgent()];
    for (const n of numbers(14)) await sendCbor(sender, node.address, { subject: n, body: "\u0001".repeat(170_000) });
    const { messages } = await node.get("/recv");
    expect(messages.length).toBeLessThan(14);
    messages.push(...(await node.receive(14 - messages.length)));
    expect(messages.map(({ subject }) => subject)).toEqual(numbers(14));
  });
});

describe("forwarding to a server that is down", () => {
  async function forwarding() {
    const node = await createNode(await createAgent(undefined, { lane_messages: 1 }));
    const [room, peer, friend] = [await createRoom(), await Peer.create(), await createAgent()];
    await node.connect(room, { forward_to: peer.at("bot") });
    peer.stop();
    return { node, room, peer, friend };
  }

  test("leaves the frames in the room, delays no other mail and loses none", async () => {
    const { node, room, peer, friend } = await forwarding();
    for (const n of numbers(3)) await room.send(say(`m${n}`));
    await quiet();
    await friend.send(node.address, { body: "meanwhile" });
    expect(contentsOf((await node.get("/recv")).messages)).toEqual(["meanwhile"]);
    peer.start();
    await eventually(async () => {
      await pass(MINUTE, node, room);
      expect(contentsOf(peer.taken.map(({ payload }) => payload))).toEqual(["m0", "m1", "m2"]);
    });
  });

  test("gives the agent a frame for which the outbox has no room after all", async () => {
    const { node, room, peer } = await forwarding();
    await node.agent.send(peer.at("bot"));
    await node.connect(room, { forward_to: false });
    await node.agent.sql("CREATE TRIGGER broken BEFORE INSERT ON acp_seen BEGIN SELECT RAISE(FAIL, 'disk'); END");
    await room.send(say("late"));
    await eventually(async () => expect(await node.agent.inbox()).toHaveLength(1));
    await node.connect(room, { forward_to: peer.at("bot") });
    await node.agent.sql("DROP TRIGGER broken");
    expect(contentsOf((await node.get("/recv")).messages)).toEqual(["late"]);
  });
});

describe("the tasks that another domain opens", () => {
  const fill = (node, bytes) => node.agent.sql("UPDATE acp_tasks SET bytes = ?", bytes);

  test("have one share, however many addresses it uses", async () => {
    const [node, tenant, other] = [await createNode(), await createTenant(), await createAgent()];
    await (await tenant.agent()).send(node.address, say("x", { task_id: "first" }));
    await fill(node, 64 * 1024 * 1024);
    await (await tenant.agent()).send(node.address, say("x", { task_id: "second" }));
    await other.send(node.address, say("x", { task_id: "other" }));
    expect((await node.get("/tasks?sort=asc")).tasks.map(({ id }) => id)).toEqual(["first", "other"]);
  });

  test("cannot outgrow that share by artifacts of the requester's own", async () => {
    const [node, sender] = [await createNode(), await createAgent()];
    await sender.send(node.address, say("x", { task_id: "t" }));
    await node.reaches("t", "submitted");
    await fill(node, 64 * 1024 * 1024);
    await sender.send(node.address, { type: "task.updated", task_id: "t", status: "working", artifact: "more" });
    expect(await node.get("/tasks/t")).toMatchObject({ status: "working", artifacts: [] });
  });
});

test("two nodes that forward one room to dead addresses do not bounce to each other for ever", async () => {
  const room = await createRoom();
  const nodes = [await createNode(await createAgent()), await createNode(await createAgent())];
  for (const node of nodes) await node.connect(room, { forward_to: `nobody@${node.agent.tenant.domain}` });
  await room.send(say("hello"));
  async function forwardedAfterAMinute() {
    await pass(MINUTE, ...nodes, room);
    return Promise.all(nodes.map(async ({ agent }) => (await agent.describe()).counts.submitted));
  }
  // Each forwards the message itself, and the other node's bounce of it.
  await eventually(async () => expect(await forwardedAfterAMinute()).toEqual([2, 2]));
  expect(await forwardedAfterAMinute()).toEqual([2, 2]);
});
