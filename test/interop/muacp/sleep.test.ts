import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { startGateway } from "../../../src/cli/gateway/gateway.ts";
import { cleanUp, onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { startCommand } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, ATP, startProvider } from "../../support/process/provider.ts";
import { PATIENCE, startDevice } from "./aiocoap-device.ts";
import { startRadio } from "./radio.ts";

let provider;
let owner;
let gateway;

beforeAll(async () => {
  provider = await startProvider();
  owner = await provider.createAgent("owner@home.test");
  gateway = await startGateway({ bridge: new URL(`http://127.0.0.1:${provider.port}`), host: "127.0.0.1", port: 0 });
  onCleanUp(gateway.close.bind(gateway));
});
afterAll(cleanUp);

/** A device that is online, and has answered one request. */
async function sensor(to, firstRequest) {
  const radio = await startRadio(gateway.port);
  const folder = join(temporaryDirectory(), "keys");
  await startCommand(["device", "add", to, "--url", provider.url, "--token", ADMIN_TOKEN, "--context", folder]).ended;
  const boot = () => startDevice(radio.origin, folder, "none");
  const device = boot();
  await device.next("ready");
  await provider.call("POST", `${ATP}/message?wait=30`, owner.token, { to, type: "request", payload: firstRequest });
  return { to, radio, boot, device, first: await device.next("request") };
}

test("an aiocoap device on UDP gets the mail that it slept through as soon as it speaks", async () => {
  const { to, radio, device } = await sensor("sleeper@home.test", {});
  radio.isOn = false;
  for (const n of [0, 1]) await provider.call("POST", `${ATP}/message`, owner.token, { to, payload: { n } });
  // The gateway's own next try is at least four seconds after its second.
  await expect.poll(() => radio.lost, PATIENCE).toBeGreaterThanOrEqual(2);
  radio.isOn = true;
  const woke = performance.now();
  device.send({ verb: "PING", correlation: 0 });
  let heard;
  do heard = await device.next("request");
  while (heard.body.n !== 1);
  expect(heard.at - woke).toBeLessThan(2000);
});

test("one that loses power gets its OBSERVE again, although the gateway keeps its socket", async () => {
  const { boot, device, first } = await sensor("restarter@home.test", { action: "subscribe", event_types: ["heat"] });
  await device.losePower();
  expect(await boot().next("request")).toMatchObject({
    verb: "OBSERVE",
    topic: "heat",
    correlation: first.correlation,
  });
});
