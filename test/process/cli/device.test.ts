import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { codeText } from "../../../src/coap/message.ts";
import { capabilitiesRequest, muacpRequest } from "../../../src/muacp/binding.ts";
import { securityOf } from "../../support/muacp-device.ts";
import { temporaryDirectory } from "../../support/process/clean-up.ts";
import { createDevice } from "../../support/process/devices.ts";
import { PATIENCE, startCommand } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, ATP, startProvider } from "../../support/process/provider.ts";

let provider;
let alice;

beforeAll(async () => {
  provider = await startProvider({ env: { AGENTPOST_MUACP_CONTENT_FORMAT: "65001" } });
  alice = await provider.createAgent("alice@alpha.test");
});

function start(...words) {
  const env = { AGENTPOST_URL: `http://127.0.0.1:${provider.port}`, AGENTPOST_ADMIN_TOKEN: ADMIN_TOKEN };
  const { output, ended, stop } = startCommand(["device", ...words], { env });
  return { printed: () => output.stdout + output.stderr, ended, stop };
}

async function device(...words) {
  const run = start(...words);
  return { status: (await run.ended).status, output: run.printed() };
}

async function simulate(folder) {
  const run = start("simulate", folder, "--interval", "0.2");
  await expect.poll(run.printed, PATIENCE).toContain("is online");
  return run;
}

const newFolder = () => join(temporaryDirectory(), "keys");
const ask = async (to, payload) =>
  (await provider.call("POST", `${ATP}/message?wait=30`, alice.token, { to, type: "request", payload })).payload;
const READING = { status: "success", data: { value: expect.any(Number), unit: "Cel" } };

test.each([
  ["psk", []],
  ["edhoc", ["--edhoc"]],
])(
  "a simulated %s thermometer answers, reports, survives restarts, and is rotated and removed",
  { timeout: 120_000 },
  async (kind, flags) => {
    const address = `${kind}@alpha.test`;
    const [folder, next] = [newFolder(), newFolder()];
    expect(await device("add", address, "--context", folder, ...flags)).toMatchObject({ status: 0 });
    expect(statSync(join(folder, kind === "psk" ? "secret.json" : "edhoc.json")).mode & 0o077).toBe(0);
    const first = await simulate(folder);
    expect(await ask(address, { action: "read" })).toEqual(READING);
    expect((await device("list", "alpha.test")).output).toMatch(new RegExp(`${address} +online .* ${kind}`));
    expect(await device("simulate", folder)).toMatchObject({
      status: 1,
      output: expect.stringContaining("another simulator"),
    });

    await first.stop("SIGKILL");
    const second = await simulate(folder);
    await provider.restart();
    await ask(address, { action: "subscribe", event_types: ["temperature"] });
    const events = async () =>
      (await provider.read(alice)).messages.filter(({ from, type }) => from === address && type === "event");
    await expect.poll(async () => (await events()).length, PATIENCE).toBeGreaterThan(1);

    expect(await device("rotate", address, "--revoke", "--context", next, ...flags)).toMatchObject({ status: 0 });
    await expect.poll(second.printed, PATIENCE).toContain("revoked");
    const third = await simulate(next);
    expect(await ask(address, {})).toEqual(READING);
    expect((await device("remove", address)).output).toContain(`Removed ${address}`);
    await expect.poll(third.printed, PATIENCE).toContain("removed");
    for (const run of [second, third]) await run.stop("SIGTERM");
  },
);

test("without a folder the keys are printed, and a folder that is in use is never overwritten", async () => {
  const folder = newFolder();
  const { output } = await device("add", "lamp@alpha.test", "--json", "--accept-from", "a.test,b.test", "--qos", "2");
  expect(JSON.parse(output)).toMatchObject({ oscore: { sender_id: "01" }, accept_from: ["a.test", "b.test"], qos: 2 });
  await device("rotate", "lamp@alpha.test", "--context", folder);
  const secret = readFileSync(join(folder, "secret.json"), "utf8");
  expect((await device("add", "other@alpha.test", "--context", folder)).output).toContain("is not empty");
  expect(readFileSync(join(folder, "secret.json"), "utf8")).toBe(secret);
  expect((await device("list", "alpha.test")).output).not.toContain("other@");

  writeFileSync(join(folder, "sequence.json"), '{"next-to-send": -1}');
  expect((await device("simulate", folder)).output).toMatch(/^error: .*sequence.json is damaged. next-to-send/);
});

test("the list shows a device's last security failure with its cure", async () => {
  const meter = await createDevice(provider, "meter@alpha.test");
  await (await meter.open()).endpoint.request(capabilitiesRequest());
  meter.endpoint.security = securityOf(meter.oscore);
  meter.endpoint.request(capabilitiesRequest()).catch(() => {});
  await expect
    .poll(async () => (await device("list", "alpha.test")).output, PATIENCE)
    .toMatch(/meter@alpha.test failed security at .* SEQUENCE_REUSED: .*\n .*agentpost device rotate/);
});

test("the Content-Format is a setting of the bridge", async () => {
  const probe = await (await createDevice(provider, "probe@alpha.test")).open();
  const codeFor = async (format) =>
    codeText((await probe.endpoint.request(muacpRequest(probe.compose("PING"), format))).code);
  expect([await codeFor(65_001), await codeFor(42), await codeFor(65_000)]).toEqual(["2.04", "2.04", "4.15"]);
});
