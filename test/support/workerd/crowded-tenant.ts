/** A tenant with small limits, the strangers and neighbours who abuse it, and the random things that they do. */
import fc from "fast-check";
import { hashToken } from "../../../src/provider/tokens.ts";
import { createNode } from "./acp-nodes.ts";
import {
  call,
  createTenant,
  HOUR,
  MINUTE,
  numbers,
  objectNamed,
  Peer,
  pass,
  quiet,
  reply,
  request,
  SECOND,
  transferBatch,
  unique,
} from "./index.ts";

export const LIMITS = {
  storage_bytes: 1_500_000,
  mailbox_bytes: 400_000,
  mailbox_messages: 300,
  outbox_bytes: 250_000,
  outbox_messages: 300,
  lane_bytes: 125_000,
  lane_messages: 150,
};

const ANSWERS = {
  takes: () => undefined,
  defers: () => reply(503, { error: "UNAVAILABLE" }),
  refuses: () => reply(403, { error: "SENDER_BLOCKED", detail: "No. ".repeat(100) }),
};

/** Three outside domains, each with a subdomain. */
async function createStrangers() {
  const strangers = [];
  for (const domain of numbers(3).map(() => `${unique("stranger")}.org`)) {
    for (const name of [domain, `sub.${domain}`]) {
      const peer = await Peer.create({ domain: name, capabilities: ["batch"] });
      strangers.push(Object.assign(peer, { party: domain, answer: ANSWERS.defers }));
    }
  }
  return strangers;
}

/** `good`, `colleague` and `friend` behave well. The other agents read no mail unless a step says so. */
export async function createCrowd() {
  const tenant = await createTenant();
  await tenant.change({ limits: LIMITS });
  const agents = [];
  for (const name of ["good", "colleague", "rogue0", "rogue1", "idle0", "idle1", "node"])
    agents.push(await tenant.agent(name));
  const [good, colleague, rogue0, rogue1, idle0, idle1, node] = agents;
  await createNode(node);
  const { token } = await call("POST", "/acp/new", rogue0.token);
  const room = Object.assign(objectNamed("ROOM", await hashToken(token)), { path: `/acp/${token}` });
  const others = { strangers: await createStrangers(), friend: await Peer.create(), room };
  return {
    tenant,
    agents,
    good,
    colleague,
    node,
    rogues: [rogue0, rogue1],
    targets: [good, idle0, idle1, node],
    ...others,
  };
}

const at = (list, index) => list[index % list.length];
const text = (size) => "x".repeat(size);
const longNonce = () => unique("n").padEnd(250, "n");

async function fromStranger(crowd, step, fields) {
  const stranger = at(crowd.strangers, step.actor);
  const messages = numbers(step.count).map(() => stranger.sign({ nonce: longNonce(), ...fields() }));
  await transferBatch(await Promise.all(messages));
}

function fromRogue(crowd, step, fields) {
  const messages = numbers(step.count).map(() => ({ nonce: longNonce(), ...fields() }));
  return transferBatch(messages, { token: at(crowd.rogues, step.actor).token });
}

function addressed({ targets }, { target, cc }) {
  const to = at(targets, target).address;
  return { to, ...(cc && { cc: targets.map(({ address }) => address).filter((address) => address !== to) }) };
}

const subscription = ({ good }) => ({
  to: good.address,
  type: "request",
  payload: { action: "subscribe", subscription_id: unique("s"), heartbeat_interval: 600 },
});

/** As `serve` does: it answers each request that it can, and acknowledges everything. */
export async function readAll(agent) {
  const { messages, last_id } = await agent.read("limit=1000");
  const responses = messages
    .filter(({ type }) => type === "request")
    .map(({ from, nonce, payload }) => ({ to: from, type: "response", in_reply_to: nonce, payload }));
  for (let first = 0; first < responses.length; first += 100) {
    await transferBatch(responses.slice(first, first + 100), { token: agent.token });
  }
  await agent.ack(last_id);
  await quiet();
}

const ACTIONS = {
  strangerWrites: (crowd, step) =>
    fromStranger(crowd, step, () => ({ ...addressed(crowd, step), payload: { text: text(step.size) } })),
  strangerAsks: (crowd, step) =>
    fromStranger(crowd, step, () => ({
      to: crowd.good.address,
      type: "request",
      payload: { action: "echo", correlation_id: text(step.size) },
    })),
  strangerSubscribes: (crowd, step) => fromStranger(crowd, step, () => subscription(crowd)),
  async strangerOpensTasks(crowd, step) {
    const task = () => ({
      type: "acp.message",
      task_id: unique("t"),
      parts: [{ type: "text", content: text(step.size) }],
    });
    await fromStranger(crowd, step, () => ({ to: crowd.node.address, payload: task() }));
    await quiet();
    await readAll(crowd.node);
  },
  async strangerFillsRoom({ room }, { count, size }) {
    for (const _ of numbers(Math.min(count, 12)))
      await request("POST", `${room.path}/send`, { body: { text: text(size) } });
  },
  strangerChangesAnswer({ strangers }, { actor, target }) {
    at(strangers, actor).answer = at(Object.values(ANSWERS), target);
  },
  rogueWrites: (crowd, step) =>
    fromRogue(crowd, step, () => ({ ...addressed(crowd, step), payload: { text: text(step.size) } })),
  rogueWritesOut: (crowd, step) =>
    fromRogue(crowd, step, () => ({
      to: at(crowd.strangers, step.target).at("x"),
      payload: { text: text(step.size) },
    })),
  rogueAsks: (crowd, step) =>
    fromRogue(crowd, step, () => ({
      to: crowd.good.address,
      type: "request",
      payload: { action: "echo", correlation_id: text(step.size) },
    })),
  rogueSubscribes: (crowd, step) => fromRogue(crowd, { ...step, count: 2 }, () => subscription(crowd)),
  async goodPublishes({ good }, { count, size }) {
    for (const _ of numbers(Math.min(count, 3))) {
      await request("POST", "/v1/events", {
        token: good.token,
        body: { event_type: "news", data: text(Math.min(size, 2000)) },
      });
    }
  },
  someoneReads: (crowd, { actor }) => readAll(at([...crowd.rogues, ...crowd.targets], actor)),
  objectSleeps: async ({ tenant, agents }, { actor }) => {
    await pass(MINUTE, ...agents);
    await at([tenant, ...agents], actor).evict();
  },
  timePasses: ({ agents }, { target }) => pass(at([5 * SECOND, MINUTE, HOUR / 6], target), ...agents),
};

/** Many small messages, or a few large ones. */
const bulk = fc.oneof(
  fc.record({ count: fc.integer({ min: 20, max: 60 }), size: fc.integer({ min: 0, max: 200 }) }),
  fc.record({ count: fc.integer({ min: 4, max: 20 }), size: fc.integer({ min: 5000, max: 40_000 }) }),
);

export function randomSteps(seed, count, actions = Object.keys(ACTIONS)) {
  const choices = {
    action: fc.constantFrom(...actions),
    actor: fc.nat(47),
    target: fc.nat(11),
    cc: fc.boolean(),
  };
  const step = fc.tuple(fc.record(choices), bulk).map(([choice, amount]) => ({ ...choice, ...amount }));
  return fc.sample(step, { seed, numRuns: count, unbiased: true });
}

export async function perform(crowd, step) {
  await ACTIONS[step.action](crowd, step);
  await quiet();
}
