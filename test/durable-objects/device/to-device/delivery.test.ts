import { evictDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { MAX_DEPTH } from "../../../../src/atp/json.ts";
import { utf8 } from "../../../../src/bytes.ts";
import { Code, responseTo } from "../../../../src/coap/message.ts";
import { SUCCESS, Tlv } from "../../../../src/muacp/message.ts";
import { answerWith, failWith, NEVER } from "../../../support/muacp-device.ts";
import { ask, closeSocketsAfterEach, mailOf, respond, scene, send } from "../../../support/workerd/devices.ts";
import { call, clock, createAgent, eventually, numbers, SECOND } from "../../../support/workerd/index.ts";

closeSocketsAfterEach();

function hurryAnswerTimeouts() {
  clock.shorten = (delay) => ([30, 60, 120].includes(delay / SECOND) ? 100 : delay);
}

test("FSM1, FSM2: a request is an ASK, and the TELL that completes it is the response", async () => {
  const { alice, device } = await scene();
  device.onMessage = () => answerWith({ value: 21.5 });
  await device.connect();

  expect(await ask(alice, device, { action: "read" })).toEqual({ status: "success", data: { value: 21.5 } });
  expect(device.heard).toMatchObject([{ verb: "ASK", qos: 1, from: alice.address, body: { action: "read" } }]);
  await device.drained();
  await eventually(async () => expect(await device.object.sql("SELECT * FROM deliveries")).toEqual([]));
});

test.each([
  ["an Error TLV", () => failWith(4), "ERR_FORBIDDEN"],
  ["a CoAP error", (_ask, request) => responseTo(request, Code.ServiceUnavailable), "ERR_RESOURCE_EXHAUSTED"],
  [
    "half a header",
    (_ask, request) => responseTo(request, Code.Changed, { payload: Uint8Array.of(1) }),
    "ERR_MALFORMED",
  ],
  [
    "R3: another conversation's TELL",
    ({ bytes }, request) => responseTo(request, Code.Changed, { payload: bytes.with(3, bytes[3] ^ 1).with(4, 0x10) }),
    "ERR_MALFORMED",
  ],
])("FSM7: %s ends the conversation with an error response", async (_name, onMessage, code) => {
  const { alice, device } = await scene();
  await Object.assign(device, { onMessage }).connect();
  expect(await ask(alice, device, {})).toMatchObject({ status: "error", error: { code } });
  await device.drained();
});

test("a device may take an ASK with an empty response, and answer later with a TELL of its own", async () => {
  const { alice, device } = await scene();
  device.onMessage = (_ask, request) => responseTo(request, Code.Changed);
  await device.connect();
  const response = ask(alice, device, {});
  const [{ correlation }] = await device.hears(1);
  await device.send("TELL", { late: true }, { correlation });
  expect(await response).toEqual({ status: "success", data: { late: true } });
});

test("a TELL that answers an ASK never becomes mail, if it overtakes the empty response or is repeated", async () => {
  const { tenant, alice, device } = await scene();
  const bob = await tenant.agent("bob");
  device.onMessage = () => NEVER;
  await device.connect();
  await send(bob, device, {}, { type: "request" });
  const [{ correlation }] = await device.hears(1);
  const answer = device.compose("TELL", { for: "bob" }, { correlation });
  await device.post(answer);
  expect(await mailOf(bob, 1)).toMatchObject([{ type: "response", payload: { data: { for: "bob" } } }]);
  await device.drained();

  expect(await device.post(answer)).toMatchObject({ correlation, error: undefined });
  await device.send("TELL", { for: "alice" });
  expect(await mailOf(alice, 1)).toMatchObject([{ payload: { for: "alice" } }]);
});

test("an answer that ATP cannot carry gives the requester an error", async () => {
  const { alice, device } = await scene();
  const deep = numbers(MAX_DEPTH - 2).reduce((inner) => ({ inner }), {});
  device.onMessage = () => ({ ...SUCCESS, payload: utf8(JSON.stringify({ deep })) });
  await device.connect();
  await send(alice, device, {}, { type: "request" });
  expect(await mailOf(alice, 1)).toMatchObject([{ payload: { status: "error", error: { code: "ERR_MALFORMED" } } }]);
});

test("mail for an offline device waits in its mailbox, and arrives in order", async () => {
  const { alice, device } = await scene();
  await alice.sendNumbered(device, 300);
  expect((await device.agent()).mailbox.unread).toBe(300);
  await device.connect();
  expect((await device.hears(300)).map(({ verb, body }) => `${verb} ${body.n}`)).toEqual(
    numbers(300).map((n) => `TELL ${n}`),
  );
  await device.drained();
});

test("a request whose deadline passed while the device was offline is never put to it", async () => {
  const { alice, device } = await scene();
  await alice.send(device, { action: "open", timeout: 5 }, { type: "request" });
  await alice.send(device, { n: 1 });
  clock.advance(6 * SECOND);
  await device.connect();
  await device.drained();
  expect(device.heard).toMatchObject([{ verb: "TELL" }]);
});

test("QoS 1 is sent again after a reconnect, byte for byte, and nothing overtakes it", async () => {
  const { alice, device } = await scene();
  device.onMessage = () => NEVER;
  await device.connect();
  for (const n of [0, 1]) await send(alice, device, { n });
  await device.hears(1);
  await device.leave();
  device.onMessage = () => SUCCESS;
  await device.connect();

  const [first, again, next] = await device.hears(3);
  expect(again.bytes).toEqual(first.bytes);
  expect(next).toMatchObject({ body: { n: 1 }, sequence: expect.not.toBeOneOf([first.sequence]) });
});

test("a request that was answered behind an open one is not asked again after a reconnect", async () => {
  const { alice, device } = await scene();
  device.onMessage = ({ body }) => (body.n === 0 ? NEVER : SUCCESS);
  await device.connect();
  await send(alice, device, { n: 0 }, { type: "request" });
  await ask(alice, device, { n: 1 });
  await eventually(async () =>
    expect(await device.object.sql("SELECT 1 FROM deliveries WHERE settled")).toHaveLength(1),
  );
  await device.leave();
  device.onMessage = () => SUCCESS;
  await device.connect();
  await device.drained();
  expect(device.heard.map(({ body }) => body.n)).toEqual([0, 1, 0]);
});

test.each([0, 2])("QoS %i gets one attempt", async (qos) => {
  const { alice, device } = await scene({ qos });
  device.onMessage = () => NEVER;
  await device.connect();
  await send(alice, device, { n: 0 });
  await device.hears(1);
  await device.leave();
  await device.connect();
  await device.drained();
  expect(device.heard).toMatchObject([{ qos }]);
});

test.each([
  [1, 3],
  [2, 1],
])("FSM3: an unanswered ASK at QoS %i is sent %i times, and then fails", async (qos, times) => {
  const { alice, device } = await scene({ qos });
  device.onMessage = () => NEVER;
  await device.connect();
  hurryAnswerTimeouts();
  await send(alice, device, {}, { type: "request" });
  expect(await mailOf(alice, 1)).toMatchObject([{ payload: { status: "error", error: { code: "ERR_TIMEOUT" } } }]);
  expect(device.heard).toHaveLength(times);
});

test("a device that never answers a QoS 1 TELL is released, and the message stays", async () => {
  const { alice, device } = await scene();
  device.onMessage = () => NEVER;
  await device.connect();
  hurryAnswerTimeouts();
  await send(alice, device, {});
  expect(await device.endpoint.ended).toContain("does not answer");
  expect((await device.agent()).mailbox.unread).toBe(1);
});

test("I4: what is too large for the device bounces with the reason, and later mail goes on", async () => {
  const { alice, device } = await scene();
  device.capabilities = { "max-payload-size": 64, "supported-tlv-types": [0x22] };
  const nonce = await alice.send(device, { text: "x".repeat(100) });
  await alice.send(device, { text: "short" });
  await device.connect();

  const bounce = { notice: "bounce", original_nonce: nonce, error: "ERR_RESOURCE_EXHAUSTED" };
  expect(await mailOf(alice, 1)).toMatchObject([
    { payload: { ...bounce, detail: expect.stringContaining("limit is 64") } },
  ]);
  expect(await device.hears(1)).toMatchObject([{ body: { text: "short" }, from: undefined }]);
});

test("the device's conversation limit holds, and a response to it passes the mail that waits", async () => {
  const { alice, device } = await scene();
  const gate = Promise.withResolvers();
  Object.assign(device, { capabilities: { "conversation-limit": 2 }, onMessage: () => gate.promise });
  await device.connect();
  for (const n of numbers(5)) await send(alice, device, { n }, { type: "request" });
  const answer = device.send("ASK", { action: "help" });
  await respond(alice, (await mailOf(alice, 1))[0], { status: "success" });

  expect((await answer).error).toBeUndefined();
  expect(device.heard).toHaveLength(2);
  gate.resolve(SUCCESS);
  await mailOf(alice, 5, "response");
});

test("the largest payload crosses both ways in frames of at most 1,152 bytes", async () => {
  const { alice, device } = await scene();
  device.onMessage = ({ body }) => answerWith(body);
  await device.connect();
  const payload = { t: "x".repeat(65_529) };
  expect((await ask(alice, device, payload)).data).toEqual(payload);
  expect(device.heard[0].payload).toHaveLength(65_535);
  expect(Math.max(...device.frames.map(({ size }) => size))).toBeLessThanOrEqual(1152);
});

test("a delimited device gets the region's length, and raw bytes", async () => {
  const { alice, device } = await scene({ framing: "delimited" });
  await device.connect();
  await send(alice, device, { base64: "/wA=" });
  const [{ bytes, payload, tlvs }] = await device.hears(1);
  expect([bytes[7], ...payload]).toEqual([2 + tlvs.get(Tlv.Address).length, 0xff, 0]);
});

test("strangers are refused, and one that the device may ask still cannot reach it", async () => {
  const [stranger, consulted] = [await createAgent(), await createAgent()];
  const { tenant, device } = await scene();
  await call("PATCH", device.path, tenant.token, { send_to: [tenant.domain, consulted.address] });
  await device.connect();
  for (const sender of [stranger, consulted]) {
    await send(sender, device, {});
    expect(await mailOf(sender, 1)).toMatchObject([{ payload: { notice: "bounce", error: "SENDER_BLOCKED" } }]);
  }
  expect(device.heard).toEqual([]);

  await call("PATCH", device.path, tenant.token, { accept_from: [stranger.address] });
  await send(stranger, device, {});
  expect(await device.hears(1)).toMatchObject([{ from: stranger.address }]);
});

test("a Device that has hibernated keeps its connection, and wakes for mail", async () => {
  const { alice, device } = await scene();
  await device.connect();
  await send(alice, device, { n: 0 });
  await device.hears(1);
  await device.drained();
  await evictDurableObject(device.object.stub());
  await send(alice, device, { n: 1 });
  expect((await device.hears(2))[1].body).toEqual({ n: 1 });
});

test("an Echo challenge from a device that lost its replay window is answered", async () => {
  const { alice, device } = await scene();
  device.security.window = undefined;
  await device.connect();
  expect(await ask(alice, device, {})).toMatchObject({ status: "success" });
  expect(device.security.window.highest).toBeGreaterThan(0);
});
