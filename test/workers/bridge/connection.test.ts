import { expect, test } from "vitest";
import { randomBytes } from "../../../src/bytes.ts";
import { generatePrivateKey } from "../../../src/coap/edhoc/credential.ts";
import { startHandshake } from "../../../src/coap/edhoc/initiator.ts";
import { edhocRequest } from "../../../src/coap/edhoc/transport.ts";
import { Code, codeText, message } from "../../../src/coap/message.ts";
import { pathOptions } from "../../../src/coap/options.ts";
import { oscoreOption } from "../../../src/coap/oscore/option.ts";
import { csm, ping, release } from "../../../src/coap/signalling.ts";
import { decodeFrame, encodeFrame } from "../../../src/coap/websocket.ts";
import { capabilitiesRequest, muacpRequest } from "../../../src/muacp/binding.ts";
import { fromCbor } from "../../../src/muacp/payload.ts";
import { FORMAT, readable, ScriptedDevice } from "../../support/muacp-device.ts";
import { closeSocketsAfterEach, dial, scene, send, UPGRADE } from "../../support/workerd/devices.ts";
import { clock, eventually, numbers, open, request, SECOND, verdict } from "../../support/workerd/index.ts";

closeSocketsAfterEach();

const CSM = encodeFrame(csm({ maxMessageSize: 1152, blockWise: true }));

function requestUnderContext(n) {
  const option = oscoreOption({ partialIv: Uint8Array.of(0), kid: Uint8Array.of(1), kidContext: Uint8Array.of(n) });
  return encodeFrame(message(Code.Post, { options: [option], payload: new Uint8Array(16) }));
}

/** The codes of everything that the bridge sends until it closes. */
async function untilClosed(frames) {
  const socket = await dial();
  const codes = [];
  socket.addEventListener("message", ({ data }) => {
    codes.push(decodeFrame(new Uint8Array(data)).code);
  });
  const closed = new Promise((resolve) => socket.addEventListener("close", resolve));
  for (const frame of frames) socket.send(frame);
  await closed;
  return codes;
}

test("the URL takes only a WebSocket with the subprotocol coap", async () => {
  for (const headers of [{}, { Upgrade: "websocket" }]) {
    expect(verdict(await request("GET", "/.well-known/coap", { headers }))).toBe("400 INVALID_REQUEST");
  }
});

test("our CSM comes first, Ping gets Pong, and Release ends the connection", async () => {
  expect(await untilClosed([CSM, encodeFrame(ping()), encodeFrame(release())])).toEqual([Code.Csm, Code.Pong]);
});

test.each([
  ["a request before the CSM", [encodeFrame(capabilitiesRequest())]],
  ["a text frame", [CSM, "hello"]],
  ["a frame that is not CoAP", [CSM, Uint8Array.of(0x0f)]],
  ["a frame beyond the largest message", [CSM, new Uint8Array(70_000)]],
  [
    "a stranger's bulk",
    [CSM, ...Array(5).fill(encodeFrame(message(Code.Content, { payload: new Uint8Array(60_000) })))],
  ],
  ["a stranger's guesses at contexts", [CSM, ...numbers(9).map(requestUnderContext)]],
  ["a stranger's flood", [CSM, ...Array(128).fill(encodeFrame(message(Code.Empty)))]],
])("%s gets Abort", async (_name, frames) => {
  expect(await untilClosed(frames)).toEqual([Code.Csm, Code.Abort]);
});

test("a peer that sends no CSM is closed after a time-out, and so is one that never authenticates", async () => {
  clock.shorten = (delay) => delay / 20;
  expect(await Promise.all([untilClosed([]), untilClosed([CSM])])).toEqual([
    [Code.Csm, Code.Abort],
    [Code.Csm, Code.Release],
  ]);
});

test("a quiet device is kept with CoAP Ping, and goes offline when it stops answering", async () => {
  const { device } = await scene();
  clock.shorten = (delay) => (delay === 45 * SECOND ? 400 : delay);
  await device.connect();
  await eventually(() => expect(device.frames.filter(({ code }) => code === Code.Ping).length).toBeGreaterThan(2));
  expect((await device.describe()).presence.online).toBe(true);
  device.endpoint.send = () => {};
  expect(await device.endpoint.ended).toContain("No Pong");
  await eventually(async () => expect((await device.describe()).presence.online).toBe(false));
});

test.each([
  ["address", () => "192.0.2.77", "192.0.2.78"],
  ["IPv6 network", (n) => `2001:db8:0:1::${n}`, "2001:db8:0:2::1"],
])("one %s may hold 100 unverified sockets, and a verified one gives its place up", async (_name, source, other) => {
  const { device } = await scene();
  device.dial = () => dial(source(0));
  await device.connect();
  for (const n of numbers(100)) await dial(source(n));
  const { status, headers } = await open("GET", "/.well-known/coap", { headers: UPGRADE, source: source(100) });
  expect([status, headers.get("Retry-After")]).toEqual([429, "5"]);
  await dial(other);
});

test("blocks shrink to the Max-Message-Size of the device's CSM", async () => {
  const { alice, device } = await scene();
  await device.open();
  device.endpoint.send(csm({ maxMessageSize: 256, blockWise: true }));
  await device.send("PING");
  await send(alice, device, { text: "x".repeat(2000) });
  await device.hears(1);
  expect(Math.max(...device.frames.map(({ size }) => size))).toBeLessThanOrEqual(256);
});

test("S1: without OSCORE there is discovery and a limited PING, and nothing else", async () => {
  const stranger = await new ScriptedDevice(dial).open();
  const plain = (request) => stranger.endpoint.exchange(request);
  const errorFor = async (verb, format) =>
    readable((await plain(muacpRequest(stranger.compose(verb, {}), format))).payload).error;
  const get = (path) => plain(message(Code.Get, { options: pathOptions(path) }));

  expect(fromCbor((await get("/.well-known/muacp")).payload)).toMatchObject({
    "conversation-limit": 64,
    "subscription-limit": 16,
  });
  const others = [
    get("/.well-known/core"),
    get("/muacp"),
    get("/other"),
    plain(muacpRequest(stranger.compose("PING"), 60)),
  ];
  expect((await Promise.all(others)).map(({ code }) => codeText(code))).toEqual(["2.05", "4.05", "4.04", "4.15"]);
  for (const verb of ["TELL", "ASK", "OBSERVE"]) expect(await errorFor(verb, FORMAT)).toBe("ERR_FORBIDDEN");
  const pings = await Promise.all(numbers(13).map(() => errorFor("PING", 42)));
  expect(pings).toEqual([...Array(12).fill(undefined), "ERR_RESOURCE_EXHAUSTED"]);
});

test("handshakes are limited in number, and bad ones get an EDHOC error", async () => {
  const { endpoint } = await new ScriptedDevice(dial).open();
  const { message1 } = startHandshake({
    ephemeralKey: generatePrivateKey(randomBytes),
    connectionId: Uint8Array.of(1),
  });
  const requests = [
    edhocRequest(Uint8Array.of(3)),
    edhocRequest(randomBytes(20), Uint8Array.of(9)),
    ...Array(4).fill(edhocRequest(message1)),
  ];
  const codes = (await Promise.all(requests.map((request) => endpoint.exchange(request)))).map(({ code }) =>
    codeText(code),
  );
  expect(codes).toEqual(["4.00", "4.00", "2.04", "2.04", "2.04", "4.00"]);
});

test("a new socket does not renew an address's allowance of handshakes", async () => {
  async function begin(source, times) {
    const stranger = await new ScriptedDevice(() => dial(source)).open();
    const begun = numbers(times).map(() => stranger.endpoint.exchange(edhocRequest(Uint8Array.of(3))));
    const answers = await Promise.all(begun);
    stranger.close();
    return new TextDecoder().decode(answers.at(-1).payload);
  }
  for (const _socket of numbers(75)) expect(await begin("192.0.2.90", 4)).not.toContain("limit");
  expect(await begin("192.0.2.90", 1)).toContain("limit of 300 a minute");
  expect(await begin("192.0.2.91", 1)).not.toContain("limit");
});
