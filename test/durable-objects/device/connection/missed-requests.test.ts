import { beforeEach, expect, test } from "vitest";
import { Code, isRequest, responseTo } from "../../../../src/coap/message.ts";
import { acknowledgement } from "../../../../src/coap/signalling.ts";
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

/** A device that has got a message and not yet answered it. */
async function busyWith(verb, { settings = {}, onMessage = () => NEVER } = {}) {
  const { alice, device } = await scene(settings);
  await Object.assign(device, { onMessage }).connect();
  await STARTS[verb](alice, device);
  await device.hears(1);
  return { alice, device };
}

/** What a gateway says when its device has acknowledged our latest request. */
const acknowledge = (device) => device.endpoint.send(acknowledgement(device.frames.findLast(isRequest).token));

function restart(device) {
  device.sequence += 20_000;
  return device.send("PING");
}

async function getsNoCopy(device) {
  await pause(400);
  expect(device.heard).toHaveLength(1);
}

test.each(Object.keys(STARTS))(
  "the %s that a restart has lost is sent again at once, and the rest follows",
  async (verb) => {
    const { alice, device } = await busyWith(verb);
    acknowledge(device);
    device.onMessage = () => SUCCESS;
    await restart(device);
    const [first, again] = await device.hears(2);
    expect([again.verb, again.bytes]).toEqual([verb, first.bytes]);

    await send(alice, device, { n: 1 });
    expect((await device.hears(3))[2].body).toEqual({ n: 1 });
    await device.drained();
    await device.send("PING");
    // Only the Worker's keep-alive is left.
    await eventually(() => expect(clock.liveTimers()).toBe(1));
  },
);

test("what the gateway still holds is left to it when the device restarts", async () => {
  const { device } = await busyWith("ASK");
  await restart(device);
  acknowledge(device);
  await device.send("PING");
  await getsNoCopy(device);
});

test.each([
  ["at QoS 2", { settings: { qos: 2 } }],
  [
    "that the device has taken with an empty response",
    { onMessage: (_ask, request) => responseTo(request, Code.Changed) },
  ],
])("an ASK %s is not sent again when the device restarts", async (_name, options) => {
  const { device } = await busyWith("ASK", options);
  acknowledge(device);
  await restart(device);
  await getsNoCopy(device);
});

test.each([
  ["on a WebSocket", false, () => {}],
  ["on a WebSocket, with Sequence IDs in no order", false, (device) => (device.sequence += 5000)],
  ["behind a gateway", true, () => {}],
  ["behind a gateway that loses some readings", true, (device) => [device.security.takeNumber(), device.sequence++]],
])("a device %s gets no copy of an ASK while it works on it and posts readings", async (_name, isRelayed, between) => {
  const gate = Promise.withResolvers();
  const { alice, device } = await busyWith("ASK", { onMessage: () => gate.promise });
  if (isRelayed) acknowledge(device);
  for (let times = 0; times < 8; times++) {
    clock.advance(3.5 * SECOND);
    between(device);
    await device.send("TELL", {});
  }
  await getsNoCopy(device);
  gate.resolve(SUCCESS);
  await mailOf(alice, 1, "response");
});

test("firmware that sends the same PING every time is not taken to have restarted", async () => {
  const { device } = await busyWith("ASK");
  acknowledge(device);
  device.sequence += 20_000;
  for (let times = 0; times < 3; times++) {
    await device.send("TELL", {});
    await device.send("PING", undefined, { sequence: 101 });
  }
  await getsNoCopy(device);
});
