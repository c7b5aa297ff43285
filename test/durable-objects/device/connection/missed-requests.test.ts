import { beforeEach, expect, test } from "vitest";
import { Code, responseTo } from "../../../../src/coap/message.ts";
import { SUCCESS } from "../../../../src/muacp/message.ts";
import { NEVER } from "../../../support/muacp-device.ts";
import { ask, closeSocketsAfterEach, mailOf, scene, send } from "../../../support/workerd/devices.ts";
import { clock, eventually, pause, SECOND } from "../../../support/workerd/index.ts";

closeSocketsAfterEach();
// Only what happens at once happens at all.
beforeEach(() => {
  clock.shorten = (delay) => ([2, 30].includes(delay / SECOND) ? () => false : delay);
});

const STARTS = {
  TELL: (alice, device) => send(alice, device, {}),
  ASK: (alice, device) => send(alice, device, {}, { type: "request" }),
  OBSERVE: (alice, device) => ask(alice, device, { action: "subscribe", event_types: ["heat"] }),
};

test.each([
  ["TELL", "PING"],
  ["ASK", "TELL"],
  ["OBSERVE", "PING"],
])("the %s that the device slept through is sent again at its next %s, and the rest follows", async (verb, waking) => {
  const { alice, device } = await scene();
  device.onMessage = () => NEVER;
  await device.connect();
  await STARTS[verb](alice, device);
  await device.hears(1);
  device.onMessage = () => SUCCESS;
  clock.advance(13 * SECOND);
  await device.send(waking);
  const [first, again] = await device.hears(2);
  expect([again.verb, again.bytes]).toEqual([verb, first.bytes]);

  await send(alice, device, { n: 1 });
  expect((await device.hears(3))[2].body).toEqual({ n: 1 });
  await device.drained();
  await device.send("PING");
  // Only the Worker's keep-alive is left.
  await eventually(() => expect(clock.liveTimers()).toBe(1));
});

test.each([
  ["at QoS 2", { qos: 2 }, () => NEVER],
  ["that the device has taken with an empty response", {}, (_ask, request) => responseTo(request, Code.Changed)],
])("an ASK %s is not sent again when the device speaks", async (_name, settings, onMessage) => {
  const { alice, device } = await scene(settings);
  await Object.assign(device, { onMessage }).connect();
  await STARTS.ASK(alice, device);
  await device.hears(1);
  clock.advance(13 * SECOND);
  await device.send("PING");
  await pause(400);
  expect(device.heard).toHaveLength(1);
});

test("a device that talks while it works on an ASK gets no copy for each message", async () => {
  const { alice, device } = await scene();
  const gate = Promise.withResolvers();
  await Object.assign(device, { onMessage: () => gate.promise }).connect();
  await STARTS.ASK(alice, device);
  await device.hears(1);
  clock.advance(SECOND);
  for (let times = 0; times < 10; times++) await Promise.all([device.send("TELL", {}), pause(50)]);
  await device.hears(2);
  gate.resolve(SUCCESS);
  await mailOf(alice, 1, "response");
  expect(device.heard).toHaveLength(2);
});
