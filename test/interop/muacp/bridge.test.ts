import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { startGateway } from "../../../src/cli/gateway/gateway.ts";
import { cleanUp, onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { freePort } from "../../support/process/ports.ts";
import { ADMIN_TOKEN, ATP, MAIN, startProvider } from "../../support/process/provider.ts";
import { PATIENCE, startDevice } from "./aiocoap-device.ts";

const LARGE = Array.from({ length: 4000 }, (_, n) => String(n).padStart(5)).join("");
let home;
let away;
let gateway;

beforeAll(async () => {
  const start = (port, other) =>
    startProvider({ port, doh: [`http://127.0.0.1:${other}/dns-query`], args: ["--insecure-peers"] });
  const awayPort = await freePort();
  home = await start(0, awayPort);
  away = await start(awayPort, home.port);
  await home.createAgent("owner@home.test");
  gateway = await startGateway({ bridge: new URL(`http://127.0.0.1:${home.port}`), host: "127.0.0.1", port: 0 });
  onCleanUp(gateway.close.bind(gateway));
});
afterAll(cleanUp);

describe.each([
  ["a pre-shared key over WebSocket", "psk", "ws", "none"],
  ["EDHOC's combined request over WebSocket", "combined", "ws", "combined"],
  ["EDHOC with message 4 over WebSocket", "plain", "ws", "plain"],
  ["a pre-shared key over UDP", "udp-psk", "udp", "none"],
  ["EDHOC over UDP", "udp-edhoc", "udp", "combined"],
])("I5: an aiocoap device with %s, and an agent on a second provider", (_title, name, transport, handshake) => {
  const address = `${name}@home.test`;
  let agent;
  let device;

  const ask = async (payload) =>
    (await away.call("POST", `${ATP}/message?wait=30`, agent.token, { to: address, type: "request", payload })).payload;

  async function latest(type) {
    const find = async () => (await away.read(agent)).messages.findLast((message) => message.type === type);
    await expect.poll(find, PATIENCE).toBeDefined();
    return find();
  }

  beforeAll(async () => {
    agent = await away.createAgent(`${name}@away.test`);
    const folder = join(temporaryDirectory(), "keys");
    const options = ["--url", home.url, "--token", ADMIN_TOKEN, "--default-peer", agent.address, "--context", folder];
    await promisify(execFile)(process.execPath, [
      MAIN,
      "device",
      "add",
      address,
      ...options,
      ...(handshake === "none" ? [] : ["--edhoc"]),
    ]);
    const origin = transport === "ws" ? `coap+ws://127.0.0.1:${home.port}` : `coap://127.0.0.1:${gateway.port}`;
    device = startDevice(origin, folder, handshake);
  });

  test("I4: each side reads the other's limits", async () => {
    expect((await device.next("ready")).capabilities).toMatchObject({
      "max-payload-size": 65_535,
      "supported-versions": [0],
    });
    expect(await ask({ text: LARGE + LARGE })).toMatchObject({
      error: { message: expect.stringContaining("limit is 30000") },
    });
  });

  test.each([
    ["a question", { action: "read" }],
    ["20 kB each way", { text: LARGE }],
  ])("I1, I3: the agent asks the device, with %s", async (_size, payload) => {
    expect(await ask(payload)).toEqual({ status: "success", data: { echo: payload } });
    expect(await device.next("request")).toMatchObject({ verb: "ASK", from: agent.address });
  });

  test("I1: the device asks the agent, with 20 kB each way", async () => {
    device.send({ verb: "ASK", correlation: 1, body: { action: "reverse", text: LARGE } });
    const { from, nonce, payload } = await latest("request");
    const data = { text: [...payload.text].reverse().join("") };
    await away.call("POST", `${ATP}/message`, agent.token, {
      to: from,
      type: "response",
      in_reply_to: nonce,
      payload: { status: "success", data },
    });
    expect(payload.text).toBe(LARGE);
    expect(await device.next("answer")).toMatchObject({ verb: "TELL", correlation: 1, error: 0, body: data });
  });

  test("I2: the agent subscribes to the device, and unsubscribes", async () => {
    await ask({ action: "subscribe", subscription_id: "heat", event_types: ["temperature"] });
    const { correlation, ...observe } = await device.next("request");
    expect(observe).toMatchObject({ verb: "OBSERVE", topic: "temperature" });
    device.send({ verb: "TELL", correlation, body: { value: 21.5 } });
    expect(await device.next("answer")).toMatchObject({ error: 0 });
    expect(await latest("event")).toMatchObject({
      from: address,
      payload: { event_type: "temperature", data: { value: 21.5 } },
    });
    await ask({ action: "unsubscribe", subscription_id: "heat" });
    expect(await device.next("request")).toMatchObject({ correlation, cancels: true });
  });

  test("I2: the device observes the agent", async () => {
    device.send({ verb: "OBSERVE", correlation: 2, topic: "price" });
    expect(await device.next("answer")).toMatchObject({ correlation: 2, error: 0 });
    await away.call("POST", "/v1/events", agent.token, { event_type: "price", data: { cents: 12 } });
    expect(await device.next("request")).toMatchObject({
      verb: "TELL",
      correlation: 2,
      topic: "price",
      body: { cents: 12 },
    });
  });
});
