import { evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { expect, test } from "vitest";
import { MAX_DEPTH } from "../../../../src/atp/json.ts";
import { utf8 } from "../../../../src/bytes.ts";
import { Tlv } from "../../../../src/muacp/message.ts";
import { addDevice, closeSocketsAfterEach, mailOf, respond, scene } from "../../../support/workerd/devices.ts";
import { clock, createAgent, numbers, numbersIn, SECOND } from "../../../support/workerd/index.ts";

closeSocketsAfterEach();

const bytes = (hex) => Uint8Array.from(hex.match(/\w\w/g), (pair) => Number.parseInt(pair, 16));
const left = (answer) => answer.catch(() => "left open");

test.each([0, 1, 2])(
  "a TELL at QoS %i is signed mail to the default peer, or to the address in TLV 0x80",
  async (qos) => {
    const { tenant, alice, device } = await scene();
    const bob = await tenant.agent("bob");
    await device.connect();
    expect(await device.send("TELL", { n: 1 }, { qos, correlation: 7 })).toMatchObject({
      correlation: 7,
      error: undefined,
    });
    await device.send("TELL", { n: 2 }, { qos, to: `Bob+door@${tenant.domain}` });

    expect(await mailOf(alice, 1)).toMatchObject([
      { from: device.address, type: "message", payload: { n: 1 }, signature: {} },
    ]);
    expect(numbersIn(await mailOf(bob, 1))).toEqual([2]);
  },
);

test("TELLs that are sent without waiting keep their order", async () => {
  const { alice, device } = await scene();
  await device.open();
  await Promise.all(numbers(50).map((n) => device.send("TELL", { n }, { correlation: 0 })));
  expect(numbersIn(await mailOf(alice, 50))).toEqual(numbers(50));
});

test("R1: a repeat gets the same answer and makes no second message, even after a restart", async () => {
  const { alice, device } = await scene();
  await device.connect();
  const message = device.compose("TELL", { n: 0 });
  const [first, atOnce] = await Promise.all([device.post(message), device.post(message)]);
  await device.leave();
  await evictDurableObject(device.object.stub());
  await device.connect();

  expect([atOnce.bytes, (await device.post(message)).bytes]).toEqual([first.bytes, first.bytes]);
  await device.send("TELL", { n: 1 }, { sequence: first.correlation });
  expect(numbersIn(await mailOf(alice, 2))).toEqual([0, 1]);
});

test("a message that was stored but not handed over is finished by the alarm, once", async () => {
  const { alice, device } = await scene();
  await device.connect();
  await device.send("TELL", { n: 0 });
  await device.leave();
  const [{ nonce }] = await mailOf(alice, 1);
  const errand = (nonce, n) => JSON.stringify({ kind: "mail", drafts: [{ to: alice.address, nonce, payload: { n } }] });
  await device.object.sql("UPDATE received SET errand = ?, answer = NULL", errand(nonce, 0));
  await device.object.sql(
    "INSERT INTO received VALUES (2, 1, 1, 'd', 'cut-short', 0, NULL, ?, NULL)",
    errand("cut-short", 1),
  );
  await evictDurableObject(device.object.stub());
  await runDurableObjectAlarm(device.object.stub());
  expect(numbersIn(await mailOf(alice, 2))).toEqual([0, 1]);
});

test("an ASK is a request, and its response is the TELL with the same Correlation ID", async () => {
  const { alice, device } = await scene();
  await device.connect();
  const answer = device.send("ASK", { action: "forecast" }, { correlation: 0x1234 });
  const [request] = await mailOf(alice, 1);
  await respond(alice, request, { status: "success", data: { rain: true } });

  expect(request).toMatchObject({ type: "request", payload: { action: "forecast", timeout: 30 } });
  expect(await answer).toMatchObject({ verb: "TELL", correlation: 0x1234, error: undefined, body: { rain: true } });
});

test("R1: a response that comes while the device is away answers the repeat of its ASK", async () => {
  const { alice, device } = await scene();
  await device.connect();
  const message = device.compose("ASK", {});
  left(device.post(message));
  const [request] = await mailOf(alice, 1);
  await device.leave();
  await respond(alice, request, { status: "success", data: { n: 1 } });
  await device.open();
  expect((await device.post(message)).body).toEqual({ n: 1 });
  await mailOf(alice, 1);
});

test("one device can ask another", async () => {
  const { tenant, device } = await scene();
  const other = await (await addDevice(tenant)).connect();
  await device.connect();
  expect(await device.send("ASK", { action: "read" }, { to: other })).toMatchObject({ error: undefined });
  expect(other.heard).toMatchObject([{ verb: "ASK", from: device.address }]);
});

test("an ASK times out, and one to nobody fails with the cause", async () => {
  const { tenant, device } = await scene();
  await device.connect();
  expect(await device.send("ASK", { timeout: 1 })).toMatchObject({ error: "ERR_TIMEOUT" });
  const answer = await device.send("ASK", {}, { to: `nobody@${tenant.domain}` });
  expect(answer).toMatchObject({ error: "ERR_FORBIDDEN", body: { code: "UNKNOWN_RECIPIENT" } });
});

test("a TELL to nobody comes back as its postmaster's bounce", async () => {
  const { tenant, device } = await scene({ accept_from: [] });
  await device.connect();
  await device.send("TELL", { n: 1 }, { to: `nobody@${tenant.domain}` });
  expect(await device.hears(1)).toMatchObject([{ from: `postmaster@${tenant.domain}`, body: { notice: "bounce" } }]);
});

test("a response that is too large for the device becomes an error", async () => {
  const { alice, device } = await scene();
  device.capabilities = { "max-payload-size": 16 };
  await alice.send(device, {});
  await device.connect();
  await device.hears(1);
  const answer = device.send("ASK", {});
  await respond(alice, (await mailOf(alice, 1))[0], { status: "success", data: { text: "x".repeat(20) } });
  expect(await answer).toMatchObject({ error: "ERR_RESOURCE_EXHAUSTED", payload: { length: 0 } });
});

test("a later message takes over a Correlation ID across the wrap, and an earlier one is refused", async () => {
  const { alice, device } = await scene();
  await device.connect();
  const old = device.send("ASK", { n: 0 }, { correlation: 9, sequence: 0xfffe });
  expect(await device.send("ASK", { n: 1 }, { correlation: 9, sequence: 0xfff0 })).toMatchObject({
    error: "ERR_MALFORMED",
  });
  const later = device.send("ASK", { n: 2 }, { correlation: 9, sequence: 3 });
  expect(await old).toMatchObject({ error: "ERR_TIMEOUT" });

  for (const request of await mailOf(alice, 2))
    await respond(alice, request, { status: "success", data: request.payload });
  expect((await later).body.n).toBe(2);
});

test("RC1, RC3, FSM6: 64 conversations fit and the next does not, while PING needs no place", async () => {
  const { alice, device } = await scene();
  await device.connect();
  for (const n of numbers(64)) left(device.send("ASK", { n }));
  await mailOf(alice, 64);
  expect(await device.send("ASK", {})).toMatchObject({ error: "ERR_RESOURCE_EXHAUSTED" });
  expect(await device.send("PING")).toMatchObject({ error: undefined });
  expect(await device.object.sql("SELECT 1 FROM received")).toHaveLength(64);

  clock.advance(31 * SECOND);
  expect(await device.send("TELL", {})).toMatchObject({ error: undefined });
});

test("each bad message gets the right error under its own Correlation ID, and changes nothing", async () => {
  const { device } = await scene({ default_peer: null });
  const outsider = await createAgent();
  await device.connect();
  const withTlv = (type, hex) => device.compose("TELL", {}, { correlation: 2, tlvs: [[type, bytes(hex)]] });
  const cases = [
    [bytes("0001 0002 10"), "ERR_MALFORMED"],
    [bytes("0001 0002 10 000000 2005 61"), "ERR_MALFORMED"],
    [withTlv(Tlv.Raw, "00"), "ERR_MALFORMED"],
    [withTlv(Tlv.Fragment, "00"), "ERR_UNSUPPORTED_TLV"],
    [withTlv(Tlv.Version, "07"), "ERR_VERSION_MISMATCH"],
    [withTlv(Tlv.Address, "ff"), "ERR_MALFORMED"],
    [device.compose("TELL", {}, { correlation: 2 }), "ERR_MALFORMED"],
    [device.compose("ASK", {}, { correlation: 2, to: "no address" }), "ERR_MALFORMED"],
    [device.compose("ASK", {}, { correlation: 2, to: outsider }), "ERR_FORBIDDEN"],
    [device.compose("OBSERVE", {}, { correlation: 2, to: outsider }), "ERR_FORBIDDEN"],
  ];
  for (const [message, error] of cases) expect(await device.post(message)).toMatchObject({ correlation: 2, error });
  expect(await device.object.sql("SELECT 1 FROM received UNION ALL SELECT 1 FROM following")).toEqual([]);
  expect(await outsider.inbox()).toEqual([]);
});

test("the agent's own limits apply, and a message that they refuse can be sent again", async () => {
  const { tenant, alice, device } = await scene();
  await tenant.change({ limits: { send_per_minute: 1 } });
  clock.advance(30 * SECOND);
  await device.connect();
  await device.send("TELL", { n: 0 });
  const message = device.compose("TELL", { n: 1 });
  expect(await device.post(message)).toMatchObject({ error: "ERR_RESOURCE_EXHAUSTED", body: { code: "RATE_LIMITED" } });
  clock.advance(61 * SECOND);
  expect(await device.post(message)).toMatchObject({ error: undefined });
  expect(numbersIn(await mailOf(alice, 2))).toEqual([0, 1]);
});

test("protected PINGs are limited", async () => {
  const { device } = await scene();
  await device.open();
  const answers = await Promise.all(numbers(13).map(() => device.send("PING")));
  expect(answers.map(({ error }) => error)).toEqual([...Array(12).fill(undefined), "ERR_RESOURCE_EXHAUSTED"]);
});

test("a payload that would nest too deeply in an envelope is refused", async () => {
  const { device } = await scene();
  await device.connect();
  const deep = numbers(MAX_DEPTH - 1).reduce((inner) => ({ inner }), {});
  expect(await device.send("TELL", utf8(JSON.stringify(deep)))).toMatchObject({
    error: "ERR_MALFORMED",
    body: { code: "NESTING_TOO_DEEP" },
  });
});
