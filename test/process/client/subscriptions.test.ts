import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { PATIENCE } from "../../support/process/programs.ts";
import { startProvider } from "../../support/process/provider.ts";
import { codesOf, collectInBackground, inBackground, mailboxOf, newClient } from "./clients.ts";

let provider;
beforeAll(async () => {
  provider = await startProvider();
});

const pair = async (options = {}) => [await newClient(provider), await newClient(provider, options)];
const dataIn = (events) => events.map(({ data }) => data.n);
const held = async ({ token }) => (await provider.call("GET", "/v1/subscriptions", token)).subscriptions;

function follow(subscription) {
  return collectInBackground((signal) => {
    signal.addEventListener("abort", () => subscription.close());
    return subscription;
  });
}

test("serve, two subscriptions and the inbox on one client each get their own mail, and all is acknowledged", async () => {
  const [alice, bob] = await pair();
  inBackground((signal) => bob.serve({ ping: () => "pong" }, { signal }));
  const odd = follow(await bob.subscribe(alice.address, { eventTypes: ["odd"] }));
  const high = follow(await bob.subscribe(alice.address, { filter: { n: ">=3" } }));
  const rest = collectInBackground((signal) => bob.inbox({ signal }));

  for (const n of [1, 2, 3, 4]) await alice.publish(n % 2 ? "odd" : "even", { n });
  await alice.send(bob.address, { text: "Hello" });
  expect(await alice.request(bob.address, "ping")).toBe("pong");

  await expect
    .poll(() => [dataIn(odd.items), dataIn(high.items)], PATIENCE)
    .toEqual([
      [1, 3],
      [3, 4],
    ]);
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ unread: 0 });
  expect(rest.items.map(({ payload }) => payload)).toEqual([{ text: "Hello" }]);
  expect(bob.problems).toEqual([]);
});

test("a subscription is renewed for as long as it is open", async () => {
  const renewals = [];
  const counting = (url, init) => {
    if (init.body?.includes('"subscribe"')) renewals.push(init.body);
    return fetch(url, init);
  };
  const [alice, bob] = await pair({ fetch: counting });
  const { items } = follow(await bob.subscribe(alice.address, { ttl: 4 }));
  await expect.poll(() => renewals.length, PATIENCE).toBeGreaterThanOrEqual(4);
  await alice.publish("tick", { n: 1 });
  await expect.poll(() => dataIn(items), PATIENCE).toEqual([1]);
  expect(await held(alice)).toHaveLength(1);
});

test("the event on which a loop throws comes first in the next run, followed by those sent meanwhile", async () => {
  const [alice, bob] = await pair();
  const events = await bob.subscribe(alice.address);
  for (const n of [1, 2]) await alice.publish("tick", { n });
  const loop = async () => {
    for await (const { data } of events) if (data.n === 2) throw new Error("Poison.");
  };
  await expect(loop()).rejects.toThrow("Poison.");
  await alice.publish("tick", { n: 3 });

  const nextRun = await bob.again().subscribe(alice.address);
  expect([events.resumed, nextRun.resumed]).toEqual([false, true]);
  const { items } = follow(nextRun);
  await expect.poll(() => dataIn(items), PATIENCE).toEqual([2, 3]);
  expect(items[1].sequence).toBe(items[0].sequence + 1);
});

test("after unsubscribe the loop gets what had arrived, and ends", async () => {
  const [alice, bob] = await pair();
  const events = await bob.subscribe(alice.address);
  for (const n of [1, 2, 3]) await alice.publish("tick", { n });
  await provider.read(bob, 4);
  const seen = [];
  for await (const event of events) if (seen.push(event) === 1) await events.unsubscribe();
  expect(dataIn(seen)).toEqual([1, 2, 3]);
  expect(await held(alice)).toEqual([]);
  expect(await mailboxOf(bob)).toMatchObject({ unread: 0 });
});

test("a publisher's refusal and a bad filter are thrown", async () => {
  const [alice, bob] = await pair();
  const filter = { n: { deep: [] } };
  await expect(bob.subscribe(alice.address, { filter })).rejects.toMatchObject({ code: "INVALID_FILTER" });
  await provider.call("PATCH", "/v1/agent", alice.token, { publishing: { subscribers: { block: ["*"] } } });
  await expect(bob.subscribe(alice.address)).rejects.toMatchObject({ code: "SUBSCRIPTION_DENIED" });
});

test("a subscription that its publisher ends makes the loop throw, and can be made again", async () => {
  const [alice, bob] = await pair();
  const ending = expect(Array.fromAsync(await bob.subscribe(alice.address))).rejects.toMatchObject({
    code: "SUBSCRIPTION_ENDED",
  });
  await provider.call("DELETE", `/v1/subscriptions/${(await held(alice))[0].id}`, alice.token);
  await ending;

  const { items } = follow(await bob.subscribe(alice.address));
  await alice.publish("tick", { n: 1 });
  await expect.poll(() => dataIn(items), PATIENCE).toEqual([1]);
});

test("a subscription that lapses while the agent is cut off is made anew, and the gap is reported", async () => {
  let online = true;
  const [alice, bob] = await pair({ fetch: (url, init) => (online ? fetch(url, init) : Promise.reject(new Error())) });
  const { items } = follow(await bob.subscribe(alice.address, { ttl: 4 }));
  online = false;
  await sleep(6000);
  online = true;

  await expect.poll(() => codesOf(bob), PATIENCE).toContain("SUBSCRIPTION_LAPSED");
  await expect.poll(() => held(alice), PATIENCE).toHaveLength(1);
  await alice.publish("tick", { n: 1 });
  await expect.poll(() => dataIn(items), PATIENCE).toEqual([1]);
});

test("the notice that an earlier run's subscription was ended is reported, and does not end the new one", async () => {
  const [alice, bob] = await pair();
  await (await bob.subscribe(alice.address)).close();
  await provider.call("DELETE", `/v1/subscriptions/${(await held(alice))[0].id}`, alice.token);

  const { items } = follow(await bob.subscribe(alice.address));
  await alice.publish("tick", { n: 1 });
  await expect.poll(() => dataIn(items), PATIENCE).toEqual([1]);
  expect(codesOf(bob)).toEqual(["SUBSCRIPTION_LAPSED"]);
});
