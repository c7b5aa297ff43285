import { expect, test } from "vitest";
import { failWith, NEVER } from "../../../support/muacp-device.ts";
import { ask, closeSocketsAfterEach, mailOf, respond, scene, send } from "../../../support/workerd/devices.ts";
import { ATP, call, clock, DAY, eventually, SECOND } from "../../../support/workerd/index.ts";

closeSocketsAfterEach();

const BOUNCE = { notice: "bounce", error: "ERR_TIMEOUT", may_have_arrived: true };

async function traced({ tenant, device }, nonce) {
  await device.drained();
  const { status, steps, arrivals } = await call("GET", `${tenant.path}/trace/${nonce}`, tenant.token);
  expect([steps.at(-1).step, arrivals[0].acknowledged]).toEqual([status, status === "acknowledged"]);
  const inspected = await call("GET", `${ATP}/inspect?nonce=${nonce}&agent=${device.address}`, tenant.token);
  expect(inspected.acknowledged).toBe(arrivals[0].acknowledged);
  return `${status}: ${steps.at(-1).detail}`;
}

/** The device hears the next message, and the wait for its answer runs out. */
function sleep(device) {
  const before = device.heard.length;
  device.onMessage = () => NEVER;
  clock.shorten = (delay) => (delay === 30 * SECOND ? () => device.heard.length > before : delay);
}

test.each([0, 2])(
  "at QoS %i, mail is acknowledged only if the device answers, and else its sender is told",
  async (qos) => {
    const cast = await scene({ qos });
    const { alice, device } = cast;
    await device.connect();
    const taken = await send(alice, device, {});
    await device.hears(1);
    expect(await traced(cast, taken)).toMatch(/^acknowledged/);

    sleep(device);
    const missed = await send(alice, device, {});
    expect(await mailOf(alice, 1)).toMatchObject([{ payload: { ...BOUNCE, original_nonce: missed } }]);
    expect(await traced(cast, missed)).toMatch(/^unconfirmed: ERR_TIMEOUT/);
    expect(await traced(cast, taken)).toMatch(/^acknowledged/);
  },
);

test("so it is when the connection ends before the answer", async () => {
  const cast = await scene({ qos: 2 });
  const { alice, device } = cast;
  await Object.assign(device, { onMessage: () => NEVER }).connect();
  const nonce = await send(alice, device, {});
  await device.hears(1);
  await device.leave();
  await device.connect();
  expect(await mailOf(alice, 1)).toMatchObject([{ payload: BOUNCE }]);
  expect(await traced(cast, nonce)).toMatch(/^unconfirmed/);
});

test("so it is for an event, whose publisher is told", async () => {
  const { alice, device } = await scene({ qos: 0 });
  await device.connect();
  await device.send("OBSERVE");
  sleep(device);
  await call("POST", "/v1/events", alice.token, { event_type: "price", data: {} });
  expect(await mailOf(alice, 1)).toMatchObject([{ payload: BOUNCE }]);
});

test("an unanswered request is unconfirmed, and an unanswered notice too, which does not bounce", async () => {
  const cast = await scene({ qos: 0 });
  const { alice, device } = cast;
  await device.connect();
  for (const [payload, more] of [[{}, { type: "request" }], [{ notice: "bounce" }]]) {
    sleep(device);
    const nonce = await send(alice, device, payload, more);
    await eventually(async () => expect(await traced(cast, nonce)).toMatch(/^unconfirmed/));
  }
  expect(await alice.inbox()).toMatchObject([{ type: "response", payload: { error: { code: "ERR_TIMEOUT" } } }]);
});

test("mail that is too late, too large or refused is undelivered, but a request that gets an error has arrived", async () => {
  const cast = await scene();
  const { alice, device } = cast;
  const [large, request] = [{ text: "x".repeat(100) }, { type: "request" }];
  const expected = [
    [await alice.send(device, { timeout: 5 }, request), /^undelivered: ERR_TIMEOUT: Its timeout passed/],
    [await alice.send(device, large), /^undelivered: ERR_RESOURCE_EXHAUSTED/],
    [await alice.send(device, large, request), /^undelivered: ERR_RESOURCE_EXHAUSTED/],
    [await alice.send(device, {}), /^undelivered: ERR_FORBIDDEN/],
    [await alice.send(device, {}, request), /^acknowledged/],
  ];
  clock.advance(6 * SECOND);
  await Object.assign(device, { capabilities: { "max-payload-size": 64 }, onMessage: () => failWith(4) }).connect();
  for (const [nonce, pattern] of expected) expect(await traced(cast, nonce)).toMatch(pattern);
});

test("a response that comes after the device has stopped waiting is not acknowledged", async () => {
  const cast = await scene();
  const { alice, device } = cast;
  await device.connect();
  clock.shorten = (delay) => (delay === 7 * SECOND ? 10 : delay);
  expect((await device.send("ASK", { timeout: 7 })).error).toBe("ERR_TIMEOUT");
  clock.advance(7 * SECOND);
  const nonce = await respond(alice, (await mailOf(alice, 1))[0], { status: "success" });
  await eventually(async () => expect(await traced(cast, nonce)).toMatch(/^unconfirmed.*stopped waiting/));
});

test("misses that can no longer be traced make way for new ones", async () => {
  const { alice, device } = await scene();
  await Object.assign(device, { capabilities: { "max-payload-size": 0 } }).connect();
  for (const days of [0, 0, 6]) {
    clock.advance(days * DAY);
    await ask(alice, device, { n: 1 });
    await device.drained();
  }
  expect(await device.object.sql("SELECT id FROM misses")).toEqual([{ id: 3 }]);
});
