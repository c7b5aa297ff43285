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

/** With sequence number 0, under the device's key with these changes. */
function pingAfresh(device, changes = {}) {
  const { context } = securityOf({ ...device.created.oscore, ...changes });
  device.endpoint.send(protectRequest(context, muacpRequest(device.compose("PING"), FORMAT), 0).message);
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

test("failures are stored at most once a minute, and the same one once an hour, also across evictions", async () => {
  const { device } = await scene();
  const start = clock.now();
  await device.open();
  const storedAfter = async (wait, changes, code) => {
    clock.advance(wait);
    for (let times = 0; times < 5; times++) pingAfresh(device, changes);
    await shows(device, { code, at: new Date(clock.now()).toISOString() });
    await evictDurableObject(device.object.stub());
    return JSON.parse((await device.object.sql("SELECT json FROM last_failure"))[0].json).at - start;
  };
  const wrongId = [{ sender_id: "07" }, "WRONG_SENDER_ID"];
  expect(await storedAfter(0, WRONG_SECRET, "WRONG_KEY")).toBe(0);
  expect(await storedAfter(59 * SECOND, ...wrongId)).toBe(0);
  expect(await storedAfter(SECOND, ...wrongId)).toBe(MINUTE);
  expect(await storedAfter(59 * MINUTE, ...wrongId)).toBe(MINUTE);
  expect(await storedAfter(MINUTE, ...wrongId)).toBe(HOUR + MINUTE);
});
