import { evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { expect, test } from "vitest";
import { capabilitiesRequest } from "../../../../src/muacp/binding.ts";
import { ask, closeSocketsAfterEach, mailOf, scene, send } from "../../../support/workerd/devices.ts";
import { alarmOf, clock, eventually, MINUTE, SECOND } from "../../../support/workerd/index.ts";

closeSocketsAfterEach();

const confirmedNow = (device) =>
  eventually(async () =>
    expect(await device.object.sql("SELECT confirmed_at FROM observations")).toEqual([{ confirmed_at: clock.now() }]),
  );

/** The device keeps its socket throughout, as it does behind a gateway. */
async function observed() {
  const { alice, device } = await scene();
  await device.connect();
  await ask(alice, device, { action: "subscribe", event_types: ["heat"] });
  const [{ correlation }] = await device.hears(1);
  await confirmedNow(device);
  await device.drained();
  return { alice, device, correlation };
}

test.each([
  ["a PING", (device) => device.send("PING")],
  ["a TELL", (device) => device.send("TELL", {})],
  ["a request for our limits", (device) => device.endpoint.request(capabilitiesRequest())],
])("a device that restarts and sends %s gets its OBSERVE again at once", async (_name, speak) => {
  const { alice, device, correlation } = await observed();
  clock.advance(MINUTE);
  await speak(device);
  expect((await device.hears(2))[1]).toMatchObject({ verb: "OBSERVE", topic: "heat", correlation });
  await device.send("TELL", { value: 30 }, { correlation });
  await mailOf(alice, 1, "event");
});

test.each([
  [45, 0],
  [5, 10],
])(
  "one that restarts just after an OBSERVE waits %i s if it skips %i numbers, and is then left alone",
  async (seconds, skipped) => {
    const { device } = await observed();
    for (let times = 0; times < skipped; times++) device.security.takeNumber();
    await device.send("PING");
    await eventually(async () => expect(await alarmOf(device.object.stub())).toBe(clock.now() + seconds * SECOND));
    await evictDurableObject(device.object.stub());
    clock.advance(seconds * SECOND);
    await runDurableObjectAlarm(device.object.stub());
    await device.hears(2);
    await confirmedNow(device);
    await eventually(async () => expect(await alarmOf(device.object.stub())).toBe(clock.now() + 20 * MINUTE));
  },
);

test("one that restarts just after an OBSERVE with a new Sequence ID gets it at once, also after hibernation", async () => {
  const { device, correlation } = await observed();
  await evictDurableObject(device.object.stub());
  clock.advance(3 * SECOND);
  device.sequence += 20_000;
  await device.send("PING");
  expect((await device.hears(2))[1]).toMatchObject({ verb: "OBSERVE", correlation });
});

test.each([28, 40])("one that keeps its counters and wakes every %i s gets it at its second waking", async (period) => {
  const { device, correlation } = await observed();
  clock.advance(3 * SECOND);
  await device.send("PING");
  await evictDurableObject(device.object.stub());
  expect(device.heard).toHaveLength(1);
  clock.advance(period * SECOND);
  await device.send("PING");
  expect((await device.hears(2))[1]).toMatchObject({ verb: "OBSERVE", correlation });
});

test("firmware that picks each Sequence ID at random does not get an OBSERVE for each message", async () => {
  const { alice, device } = await observed();
  for (let times = 0; times < 8; times++) {
    device.sequence += 5000;
    await device.send("PING");
    await device.hears(2);
  }
  await send(alice, device, {});
  expect((await device.hears(3))[2].verb).toBe("TELL");
});

test("a device that goes on notifying is not asked again", async () => {
  const { alice, device, correlation } = await observed();
  for (let times = 0; times < 4; times++) {
    clock.advance(30 * SECOND);
    await device.send("TELL", {}, { correlation });
    await device.send("PING");
    await runDurableObjectAlarm(device.object.stub());
  }
  await send(alice, device, {});
  expect((await device.hears(2))[1].verb).toBe("TELL");
});

test("a device that restarts with new limits is held to them", async () => {
  const { alice, device } = await scene();
  await device.connect();
  await ask(alice, device, {});
  clock.advance(MINUTE);
  device.capabilities = { "max-payload-size": 8 };
  device.security.takeNumber();
  await device.send("PING");
  expect(await ask(alice, device, { text: "too long now" })).toMatchObject({
    error: { code: "ERR_RESOURCE_EXHAUSTED" },
  });
});
