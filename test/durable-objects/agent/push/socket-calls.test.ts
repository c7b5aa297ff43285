import { expect, test } from "vitest";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import { call, clock, numbers, pass, SECOND, until } from "../../../support/workerd/index.ts";
import { dial } from "../../../support/workerd/live.ts";

cast("alice", "bob");

/** `ask` gives the answer, and `post` only a function that looks for it. */
async function connect(agent = bob) {
  const client = await dial("/v1/socket?push=false", agent);
  let refs = 0;
  const post = (frame) => {
    const ref = ++refs;
    client.say({ ...frame, ref });
    return () => client.frames.find((answer) => answer.ref === ref);
  };
  const sync = () => until(post({ type: "extend", receipts: [] }));
  return Object.assign(client, { post, sync, ask: (frame) => until(post(frame)) });
}

const ids = ({ messages }) => messages.map(({ id }) => id);

test("when a worker's end closes, it has a second to extend, and then its messages go to one that waits", async () => {
  await alice.send(bob);
  const [one, other] = [await connect(), await connect()];
  expect(ids(await one.ask({ type: "lease" }))).toEqual([1]);
  const answer = other.post({ type: "lease", wait: 25 });
  await other.sync();
  one.close();
  await until(async () => (await bob.sql("SELECT json FROM mailbox_states"))[0].json.includes(clock.now() + SECOND));
  expect(answer()).toBeUndefined();
  await pass(SECOND, bob);
  expect((await until(answer)).messages).toMatchObject([{ id: 1, deliveries: 2 }]);
  expect(other.of("message")).toEqual([]);
});

test("when the provider closes it, they last until they run out, and then wake a waiter", async () => {
  await alice.send(bob);
  const holder = await connect();
  await holder.ask({ type: "lease" });
  bob.token = (await call("POST", `${bob.path}/tokens`, bob.tenant.token, { revoke_others: true })).token;
  await until(() => holder.closed);
  holder.close();
  const waiter = await connect();
  const answer = waiter.post({ type: "lease", wait: 25 });
  await waiter.sync();
  await pass(29 * SECOND, bob);
  expect(answer()).toBeUndefined();
  await pass(2 * SECOND, bob);
  expect(ids(await until(answer))).toEqual([1]);
});

test("mail is spread by free capacity", async () => {
  const [small, large] = [await connect(), await connect()];
  const answers = [
    small.post({ type: "lease", limit: 2, wait: 25 }),
    large.post({ type: "lease", limit: 6, wait: 25 }),
  ];
  await Promise.all([small.sync(), large.sync()]);
  await alice.sendNumbered(bob, 6);
  expect([ids(await until(answers[0])).length, ids(await until(answers[1])).length]).toEqual([1, 5]);
});

test("a wait that the object has forgotten is answered with nothing when it wakes", async () => {
  const worker = await connect();
  const answers = [worker.post({ type: "lease", wait: 25 }), worker.post({ type: "read", wait: 25 })];
  await worker.sync();
  await bob.evict();
  await alice.send(bob);
  for (const answer of answers) expect(ids(await until(answer))).toEqual([]);
  expect(ids(await worker.ask({ type: "lease" }))).toEqual([1]);
});

test("workers that keep an order each take a message after the object has slept", async () => {
  const workers = [await connect(), await connect()];
  clock.advance(20 * SECOND);
  await bob.evict();
  await alice.sendNumbered(bob, 3);
  const lease = async (client, worker) => ids(await client.ask({ type: "lease", order: "worker", worker }));
  expect([await lease(workers[0], "one"), await lease(workers[1], "other")]).toEqual([[1], [2]]);
  expect(await lease(await connect(), "successor")).toEqual([]);
});

test("a socket that holds leases is never evicted, and one too many is sent to HTTP", async () => {
  await alice.sendNumbered(bob, 128);
  const workers = [];
  for (const _ of numbers(128)) {
    clock.advance(1);
    workers.push(await connect());
    await workers.at(-1).ask({ type: "lease" });
  }
  expect(await dial("/v1/socket?push=false", bob)).toMatchObject({ status: 429, body: { error: "RATE_LIMITED" } });
  await workers[70].ask({ type: "ack", ids: [71] });
  await connect();
  await until(() => workers[70].closed);
  expect(workers.filter(({ closed }) => closed)).toHaveLength(1);
});

test("a list of messages gets a result for each, and a request its response", async () => {
  const caller = await connect(alice);
  const messages = [{ to: bob.address, type: "request", nonce: "q", payload: { action: "a" } }, { to: "nobody" }];
  const { results } = await caller.ask({ type: "send", messages, respond: true });
  expect(results).toMatchObject([{ status: 202, nonce: "q" }, { status: 400 }]);
  await until(async () => (await bob.inbox()).length);
  await bob.send(alice, { status: "success" }, { type: "response", in_reply_to: "q" });
  expect(await caller.take("responses")).toMatchObject([
    { messages: [{ nonce: "q", id: 1, envelope: { from: bob.address } }] },
  ]);
});
