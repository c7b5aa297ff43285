import { runDurableObjectAlarm } from "cloudflare:test";
import { expect, test } from "vitest";
import { toCbor } from "../../../../src/cbor/edit.ts";
import { protectRequest } from "../../../../src/coap/oscore/protect.ts";
import { muacpRequest } from "../../../../src/muacp/binding.ts";
import { EMPTY, Tlv } from "../../../../src/muacp/message.ts";
import { FORMAT, failWith } from "../../../support/muacp-device.ts";
import { addDevice, ask, closeSocketsAfterEach, mailOf, scene } from "../../../support/workerd/devices.ts";
import { call, clock, eventually, MINUTE, numbers, objectNamed } from "../../../support/workerd/index.ts";

closeSocketsAfterEach();

const CANCEL = { tlvs: [[Tlv.Cancel, EMPTY]] };
const subscribe = (agent, device, more) =>
  ask(agent, device, { action: "subscribe", subscription_id: "s", event_types: ["heat"], ...more });
const unsubscribe = (agent, device) => ask(agent, device, { action: "unsubscribe", subscription_id: "s" });
const eventsOf = async (agent, count) => (await mailOf(agent, count, "event")).map(({ payload }) => payload);
const publish = (agent, event_type, data) => call("POST", "/v1/events", agent.token, { event_type, data });
const subscribersOf = async (agent) => (await call("GET", "/v1/subscriptions", agent.token)).subscriptions;

test("FSM4, FSM5: subscribers to a topic share one observation, which ends with the last of them", async () => {
  const { tenant, alice, device } = await scene();
  const bob = await tenant.agent("bob");
  await device.connect();
  for (const agent of [alice, bob]) expect(await subscribe(agent, device)).toMatchObject({ status: "success" });
  const [{ correlation, ...observe }] = await device.hears(1);
  expect(observe).toMatchObject({ verb: "OBSERVE", topic: "heat" });

  await device.send("TELL", { value: 30 }, { correlation });
  for (const agent of [alice, bob])
    expect(await eventsOf(agent, 1)).toMatchObject([{ event_type: "heat", data: { value: 30 } }]);
  await unsubscribe(alice, device);
  await device.drained();
  await unsubscribe(bob, device);
  expect((await device.hears(2))[1]).toMatchObject({ verb: "OBSERVE", correlation, cancels: true });
  await eventually(async () => expect((await device.describe()).observed_topics).toEqual([]));
});

test("a filter is the Condition while all agree on it, and the provider applies it in any case", async () => {
  const { tenant, alice, device } = await scene();
  const bob = await tenant.agent("bob");
  await device.connect();
  await subscribe(alice, device, { filter: { room: "hall" } });
  const [first] = await device.hears(1);
  await subscribe(bob, device);
  const [, second] = await device.hears(2);
  expect([...first.tlvs.get(Tlv.Condition)]).toEqual([...toCbor({ room: "hall" })]);
  expect([second.correlation, second.tlvs.has(Tlv.Condition)]).toEqual([first.correlation, false]);

  for (const room of ["cellar", "hall"]) await device.send("TELL", { room }, { topic: "heat" });
  await eventsOf(bob, 2);
  expect(await eventsOf(alice, 1)).toMatchObject([{ data: { room: "hall" } }]);
});

test("a reading that the device reports to its topic and to all topics is one event", async () => {
  const { tenant, alice, device } = await scene();
  const bob = await tenant.agent("bob");
  await subscribe(bob, device, { event_types: [] });
  await subscribe(alice, device, { filter: { room: "hall" } });
  await device.connect();
  const observes = await device.hears(2);
  await eventually(async () =>
    expect(await device.object.sql("SELECT 1 FROM observations WHERE confirmed_at")).toHaveLength(2),
  );
  for (const { correlation } of observes) await device.send("TELL", { room: "hall" }, { correlation, topic: "heat" });
  const { correlation } = observes.find(({ topic }) => !topic);
  await device.send("TELL", {}, { correlation, topic: "smoke" });

  await eventually(async () => expect((await bob.inbox()).at(-1).payload.event_type).toBe("smoke"));
  expect(await eventsOf(bob, 2)).toMatchObject([{ event_type: "heat" }, { event_type: "smoke" }]);
  await eventsOf(alice, 1);
  // Bob hears of heat through Alice's observation, so her filter must not narrow it.
  expect(observes.filter(({ tlvs }) => tlvs.has(Tlv.Condition))).toEqual([]);
});

test("R2: a replayed or repeated notification makes no second event", async () => {
  const { alice, device } = await scene();
  await device.connect();
  await subscribe(alice, device);
  const bytes = device.compose("TELL", { n: 0 }, { topic: "heat" });
  const { message } = protectRequest(
    device.security.context,
    muacpRequest(bytes, FORMAT),
    device.security.takeNumber(),
  );
  await device.endpoint.exchange(message);
  device.endpoint.send(message);
  await device.post(bytes);
  await device.send("TELL", { n: 1 }, { topic: "heat" });
  expect((await eventsOf(alice, 2)).map(({ data }) => data.n)).toEqual([0, 1]);
});

test("an observation is made on connecting, renewed on reconnecting and by the alarm, and cancelled on expiry", async () => {
  const { tenant, alice, device } = await scene();
  await subscribe(alice, device, { ttl: 1800 });
  await device.connect();
  await device.hears(1);
  await device.leave();
  await device.connect();
  await device.hears(2);
  await eventually(async () =>
    expect(await device.object.sql("SELECT 1 FROM observations WHERE confirmed_at")).toHaveLength(1),
  );
  clock.advance(21 * MINUTE);
  await runDurableObjectAlarm(device.object.stub());
  await device.hears(3);
  clock.advance(10 * MINUTE);
  await runDurableObjectAlarm(objectNamed("AGENT", `${tenant.claim}/${device.name}`).stub());

  const heard = await device.hears(4);
  expect(heard.map(({ cancels }) => cancels)).toEqual([false, false, false, true]);
  expect(new Set(heard.map(({ correlation }) => correlation)).size).toBe(1);
});

test.each([
  ["refuses the topic", { onMessage: () => failWith(4) }, "ERR_FORBIDDEN"],
  ["has no room", { capabilities: { "subscription-limit": 0 } }, "at most 0 topics"],
])("a subscriber is told when the device %s", async (_name, behaviour, reason) => {
  const { alice, device } = await scene();
  await Object.assign(device, behaviour).connect();
  await subscribe(alice, device);
  expect(await eventsOf(alice, 1)).toMatchObject([
    { event_type: "subscription_ended", data: { reason: expect.stringContaining(reason) } },
  ]);
});

test("a subscription ends when the device cancels it, or when its subscriber leaves accept_from", async () => {
  const { tenant, alice, device } = await scene();
  const bob = await tenant.agent("bob");
  await device.connect();
  await subscribe(alice, device);
  const [{ correlation }] = await device.hears(1);
  await subscribe(bob, device, { event_types: ["damp"] });
  await device.hears(2);
  await device.send("TELL", undefined, { correlation, ...CANCEL });
  expect(await eventsOf(alice, 1)).toMatchObject([{ event_type: "subscription_ended" }]);

  await call("PATCH", device.path, tenant.token, { accept_from: [alice.address] });
  expect(await eventsOf(bob, 1)).toMatchObject([{ event_type: "subscription_ended" }]);
  expect(await subscribe(bob, device)).toMatchObject({ status: "error" });
});

test("SUB1, SUB2, SUB4, SUB5: a device's OBSERVE gets events under its Correlation ID, and only it can cancel", async () => {
  const { tenant, alice, device } = await scene();
  const other = await (await addDevice(tenant)).connect();
  await device.connect();
  const options = { correlation: 77, topic: "price", tlvs: [[Tlv.Condition, toCbor({ cheap: true })]] };
  expect(await device.send("OBSERVE", undefined, options)).toMatchObject({ error: undefined, body: { ttl: 3600 } });
  expect(await other.send("TELL", undefined, { correlation: 77, ...CANCEL })).toMatchObject({ error: "ERR_FORBIDDEN" });
  for (const cheap of [false, true]) await publish(alice, "price", { cheap });
  const event = { verb: "TELL", correlation: 77, topic: "price", from: alice.address, body: { cheap: true } };
  expect(await device.hears(1)).toMatchObject([event]);

  expect(await device.send("OBSERVE", undefined, { correlation: 77, ...CANCEL })).toMatchObject({ error: undefined });
  await eventually(async () => expect(await subscribersOf(alice)).toEqual([]));
  expect((await device.describe()).following).toEqual([]);
});

test("SUB6, RC2, SUB3: 16 subscriptions fit, each can be refreshed, and expiry frees their places", async () => {
  const { alice, device } = await scene();
  await device.connect();
  const observe = async (correlation) => (await device.send("OBSERVE", { ttl: 120 }, { correlation })).error;
  for (const correlation of numbers(16)) expect(await observe(correlation)).toBeUndefined();
  expect([await observe(16), await observe(3)]).toEqual(["ERR_RESOURCE_EXHAUSTED", undefined]);
  expect(await subscribersOf(alice)).toHaveLength(16);

  clock.advance(3 * MINUTE);
  expect(await observe(16)).toBeUndefined();
  expect(await device.object.sql("SELECT correlation FROM following")).toEqual([{ correlation: 16 }]);
});

test("a publisher that ends a subscription, or refuses one, frees its place", async () => {
  const { tenant, alice, device } = await scene();
  await device.connect();
  expect(await device.send("OBSERVE", undefined, { to: `nobody@${tenant.domain}` })).toMatchObject({
    error: "ERR_FORBIDDEN",
  });
  await device.send("OBSERVE", undefined, { correlation: 5 });
  await call("DELETE", `/v1/subscriptions/${(await subscribersOf(alice))[0].id}`, alice.token);
  expect(await device.hears(1)).toMatchObject([{ correlation: 5, cancels: true }]);
  await eventually(async () => expect(await device.object.sql("SELECT 1 FROM following")).toEqual([]));
});

test.each([
  ["renewal", {}],
  ["cancellation", CANCEL],
])("a %s that is refused leaves the subscription as it was, and can be sent again", async (_name, more) => {
  const { tenant, alice, device } = await scene();
  await call("PATCH", `${tenant.path}/agents/${device.name}`, tenant.token, { limits: { send_per_minute: 1 } });
  await device.connect();
  await device.send("OBSERVE", undefined, { correlation: 5 });
  const message = device.compose("OBSERVE", undefined, { correlation: 5, ...more });
  expect(await device.post(message)).toMatchObject({ body: { code: "RATE_LIMITED" } });
  expect((await device.describe()).following).toEqual([alice.address]);

  await publish(alice, "price", {});
  expect(await device.hears(1)).toMatchObject([{ correlation: 5 }]);
  clock.advance(2 * MINUTE);
  expect(await device.post(message)).toMatchObject({ error: undefined });
});

test("a renewal that fails at the publisher leaves the subscription to run out", async () => {
  const { alice, device } = await scene();
  await device.connect();
  await device.send("OBSERVE", undefined, { correlation: 5 });
  await alice.change({ status: "suspended" });
  expect(await device.send("OBSERVE", undefined, { correlation: 5 })).toMatchObject({ error: "ERR_FORBIDDEN" });
  expect((await device.describe()).following).toEqual([alice.address]);
});

test("an event that is too large for the device bounces to its publisher", async () => {
  const { alice, device } = await scene();
  device.capabilities = { "max-payload-size": 64 };
  await device.connect();
  await device.send("OBSERVE");
  for (const text of ["x".repeat(100), "short"]) await publish(alice, "price", { text });
  expect(await device.hears(1)).toMatchObject([{ body: { text: "short" } }]);
  await device.drained();
  expect(await mailOf(alice, 1)).toMatchObject([
    { payload: { notice: "bounce", recipient: device.address, detail: expect.stringContaining("limit is 64") } },
  ]);
});
