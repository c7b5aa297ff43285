/** Who is charged for what a node copies and forwards, and what it does when there is no room. */
import { describe, expect, test } from "vitest";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { call, createAgent, MINUTE, numbers, Peer, pass, quiet, verdict } from "../../../support/workerd/index.ts";
import { from } from "../../../support/workerd/limits.ts";
import { contentsOf, createRoom, say } from "../../../support/workerd/rooms.ts";

const LIMIT = 1_000_000;
const text = (kilobytes) => "x".repeat(kilobytes * 1000);
const usageOf = async ({ tenant }) => (await call("GET", tenant.path, tenant.token)).usage.storage_bytes;
const sharesOf = async ({ tenant }) => (await call("GET", `${tenant.path}/usage`, tenant.token)).shares;

async function colleagues(count) {
  const sender = await createAgent("sender", { storage_bytes: LIMIT });
  const nodes = [];
  for (const _ of numbers(count)) nodes.push(await createNode(await sender.tenant.agent()));
  const [to, ...cc] = nodes.map(({ address }) => address);
  return { sender, nodes, sendToAll: (payload) => sender.send(to, payload, { cc }) };
}

describe("a colleague's mail whose copies do not fit", () => {
  test("arrives whole, with an abridged event and task, and leaves others their room", async () => {
    const { sender, nodes, sendToAll } = await colleagues(4);
    await sendToAll(say(text(200), { task_id: "t" }));
    for (const node of nodes) {
      const pointer = { parts: [{ content: expect.stringContaining("mailbox_id is 1") }] };
      expect(await node.get("/tasks/t")).toMatchObject({ status: "submitted", input: pointer });
      expect((await node.events()).at(-1)).toMatchObject({ ...pointer, _abridged: true, mailbox_id: 1, task_id: "t" });
    }
    await pass(MINUTE, sender, ...nodes);
    expect(await usageOf(sender)).toBeLessThan((LIMIT * 7) / 8);
    const bystander = await sender.tenant.agent();
    expect(verdict(await bystander.submit({ to: bystander.address, payload: { body: text(20) } }))).toBe("202");
    expect(verdict(await from(await Peer.create(), bystander, { body: text(20) }))).toBe("202");
    for (const node of nodes) expect(contentsOf(await node.receive(1))).toEqual([text(200)]);
  });

  test("still ends its task, and the agent receives the artifact as a message", async () => {
    const { nodes, sendToAll } = await colleagues(1);
    const [node] = nodes;
    await sendToAll(say("work", { task_id: "t" }));
    await node.receive(1);
    await sendToAll({ type: "task.updated", task_id: "t", status: "completed", artifact: text(400) });
    expect(JSON.stringify(await node.get("/tasks/t"))).toMatch(/"completed".*mailbox_id is 2/);
    expect(await node.receive(1)).toMatchObject([{ mailbox_id: 2, raw: { artifact: text(400) } }]);
  });
});

test("a new node does not pass a share to copy the mail that was unread", async () => {
  const [agent, peer] = [await createAgent("late", { storage_bytes: LIMIT }), await Peer.create()];
  for (const n of numbers(9)) await from(peer, agent, say(text(20), { task_id: `t${n}` }));
  const node = await createNode(agent);
  await pass(MINUTE, node);
  expect((await sharesOf(agent)).find(({ party }) => party === peer.domain).bytes).toBeLessThanOrEqual(187_500);
  expect(await node.receive(9)).toHaveLength(9);
});

test("a node's newest event gives way, its open task does not, and its events go on counting", async () => {
  const { sender, nodes, sendToAll } = await colleagues(1);
  const [node] = nodes;
  await sendToAll(say(text(200), { task_id: "t" }));
  await node.receive(1);
  await pass(MINUTE, sender, node);
  const { event_seq } = await node.get("/status");
  const outside = await Peer.create();
  outside.stop();
  expect(verdict(await sender.submit({ to: outside.at("x"), payload: { body: text(600) } }))).toBe("202");
  await quiet();
  await node.agent.evict();
  expect(contentsOf([(await node.get("/tasks/t")).input])).toEqual([text(200)]);
  await sendToAll(say("next"));
  const stream = await node.stream("/stream?since=0");
  const events = (await stream.take(3)).map(({ data }) => data);
  await stream.close();
  expect(events).toContainEqual(expect.objectContaining({ missed: event_seq }));
  expect(events.at(-1)).toMatchObject({ seq: event_seq + 1, parts: [{ content: "next" }] });
});

test.each([
  ["a colleague who does not read", async (node) => (await node.agent.tenant.agent()).address],
  [
    "a server that is down",
    async () => Object.assign(await Peer.create(), { answer: () => new Response("", { status: 503 }) }).at("x"),
  ],
])("frames that a node forwards to %s are charged to their room", async (_to, addressFor) => {
  const [node, room] = [await createNode(await createAgent("node", { storage_bytes: LIMIT })), await createRoom()];
  await node.connect(room, { forward_to: await addressFor(node) });
  for (const _ of numbers(15)) await room.send(say(text(20)));
  await pass(MINUTE, node, room);
  const [largest, ...others] = await sharesOf(node.agent);
  expect(largest.party).toMatch(/^room /);
  expect([largest.bytes > 100_000, largest.bytes < LIMIT / 3]).toEqual([true, true]);
  expect(others.filter(({ bytes }) => bytes > 20_000)).toEqual([]);
});
