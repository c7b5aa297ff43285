import { evictDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { Code, isRequest, isResponse, responseTo } from "../../../../src/coap/message.ts";
import { protectRequest } from "../../../../src/coap/oscore/protect.ts";
import { muacpRequest } from "../../../../src/muacp/binding.ts";
import { FORMAT, securityOf } from "../../../support/muacp-device.ts";
import { closeSocketsAfterEach, scene } from "../../../support/workerd/devices.ts";
import { call, clock, eventually, HOUR, MINUTE, SECOND } from "../../../support/workerd/index.ts";
import { homeOf, signedIn } from "../../../workers/edge/console/visitor.ts";

closeSocketsAfterEach();

/** Under the device's key with these changes. */
function pingAfresh(device, changes = {}, number = 0) {
  const { context } = securityOf({ ...device.created.oscore, ...changes });
  device.endpoint.send(protectRequest(context, muacpRequest(device.compose("PING"), FORMAT), number).message);
}

const shows = (device, failure) =>
  eventually(async () => expect((await device.describe()).last_security_failure).toMatchObject(failure));
const WRONG_SECRET = { master_secret: "00".repeat(16) };

test("a device that has lost its sequence number gets silence, its owner the cure, and the cure works", async () => {
  const { tenant, device } = await scene();
  await device.connect();
  await device.send("PING");
  expect((await device.describe()).last_security_failure).toBeNull();
  await device.leave();
  await device.open();
  pingAfresh(device);
  const failure = {
    code: "SEQUENCE_REUSED",
    at: new Date(clock.now()).toISOString(),
    detail: expect.stringMatching(/number 0.*highest is 1/),
    cure: expect.stringContaining("device rotate"),
  };
  await shows(device, { ...failure, resolved: false });
  expect(device.frames.filter(isResponse)).toEqual([]);
  const { text } = await (await signedIn(tenant.token)).get(`${homeOf(tenant)}/devices`);
  expect(text).toMatch(/Security failures.*SEQUENCE_REUSED.*agentpost device rotate/s);

  device.security = securityOf((await call("POST", `${device.path}/keys`, tenant.token, {})).oscore);
  await device.connect();
  await shows(device, { ...failure, resolved: true });
});

test.each([
  ["WRONG_KEY", WRONG_SECRET],
  ["WRONG_SENDER_ID", { sender_id: "00", recipient_id: "01" }],
  ["UNKNOWN_CONTEXT", { id_context: "00".repeat(8) }],
])("%s is told apart, even under a used number", async (code, changes) => {
  const { device } = await scene();
  await device.connect();
  pingAfresh(device, changes);
  await shows(device, { code, resolved: false });
});

test("a suspended device's owner is told so", async () => {
  const { tenant, device } = await scene();
  await call("PATCH", `${tenant.path}/agents/${device.name}`, tenant.token, { status: "suspended" });
  pingAfresh(await device.open());
  await shows(device, { code: "SUSPENDED" });
});

test("a device that refuses our requests is shown as failing although its own pass", async () => {
  const { device } = await scene();
  await device.open();
  const answer = device.send("PING");
  device.endpoint.security = undefined;
  await answer;
  const request = await eventually(() => device.frames.find(isRequest) ?? expect.unreachable());
  device.endpoint.send(responseTo(request, Code.Unauthorized));
  await shows(device, { code: "BRIDGE_REJECTED", resolved: false });
  await device.connect();
  await shows(device, { code: "BRIDGE_REJECTED", resolved: true });
});

const hibernate = (device) => evictDurableObject(device.object.stub());
const stored = async (device) => (await device.object.sql("SELECT json FROM last_failure"))[0].json;

test("a live failure outlasts hibernation, however soon it follows a resolved one", async () => {
  const { device } = await scene();
  await device.connect();
  pingAfresh(device, WRONG_SECRET);
  await device.send("PING");
  await shows(device, { code: "WRONG_KEY", resolved: true });
  pingAfresh(device);
  await shows(device, { code: "SEQUENCE_REUSED" });
  await hibernate(device);
  clock.advance(40 * SECOND);
  await shows(device, { code: "SEQUENCE_REUSED", resolved: false });
});

test.each([
  ["zero", 0],
  ["a stale value", 30],
])("a counter that falls back to %s stays a failure after it has climbed past its old value", async (_name, number) => {
  const { device } = await scene();
  await device.connect();
  for (let times = 0; times < 40; times++) await device.send("PING");
  pingAfresh(device, {}, number);
  await shows(device, { code: "SEQUENCE_REUSED" });
  await hibernate(device);
  // Neither a number that proves nothing nor a stranger's failure takes its place.
  pingAfresh(device, {}, 5);
  pingAfresh(device, WRONG_SECRET);
  await shows(device, { code: "WRONG_KEY" });
  await device.send("PING");
  await shows(device, { code: "SEQUENCE_REUSED", resolved: false, detail: expect.stringContaining("no longer safe") });
});

test("copies of the device's requests, old or new, raise no lasting alarm", async () => {
  const { device } = await scene();
  await device.connect();
  const { context, takeNumber } = device.security;
  const packets = [];
  for (let times = 0; times < 40; times++) {
    packets.push(protectRequest(context, muacpRequest(device.compose("TELL", {}), FORMAT), takeNumber()).message);
    await device.endpoint.exchange(packets.at(-1));
  }
  for (const packet of packets) device.endpoint.send(packet);
  await shows(device, { code: "SEQUENCE_REUSED", detail: expect.stringContaining("number 40,") });
  await device.send("PING");
  await shows(device, { code: "SEQUENCE_REUSED", resolved: true });
});

test("a repeat of the latest failure is stored once an hour", async () => {
  const { device } = await scene();
  await device.open();
  const storedAfter = async (wait) => {
    clock.advance(wait);
    pingAfresh(device, WRONG_SECRET);
    await shows(device, { at: new Date(clock.now()).toISOString() });
    await hibernate(device);
    return stored(device);
  };
  const first = await storedAfter(0);
  expect(await storedAfter(HOUR - MINUTE)).toBe(first);
  expect(await storedAfter(MINUTE)).not.toBe(first);
});

test("a flood of failures makes ten writes a minute, and a new kind is still stored", async () => {
  const { device } = await scene();
  await device.connect();
  const versions = new Set();
  for (let times = 0; times < 16; times++) {
    clock.advance(SECOND);
    pingAfresh(device, times % 2 ? WRONG_SECRET : { sender_id: "07" });
    await shows(device, { at: new Date(clock.now()).toISOString() });
    await hibernate(device);
    versions.add(await stored(device));
  }
  expect(versions.size).toBe(10);
  pingAfresh(device);
  await shows(device, { code: "SEQUENCE_REUSED" });
  await hibernate(device);
  await shows(device, { code: "SEQUENCE_REUSED", resolved: false });
});
