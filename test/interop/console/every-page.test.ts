/** With SCREENSHOTS set to a directory, this also saves each page there, at both widths and in both themes. */
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { cleanUp } from "../../support/process/clean-up.ts";
import { createDevice } from "../../support/process/devices.ts";
import { startDohServer } from "../../support/process/doh-server.ts";
import { freePort } from "../../support/process/ports.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, ATP, startProvider } from "../../support/process/provider.ts";
import { remoteDomain } from "../../support/process/remote-domain.ts";
import { openBrowser } from "./browser.ts";

afterAll(cleanUp);

const HOME = "/console/domains/acme.test";
const WIDTHS = { desktop: 1200, phone: 360 };

/** A provider with mail delivered, refused and stuck, a domain whose DNS is wrong, a device and a room. */
async function busyProvider() {
  const partner = remoteDomain("partner.test");
  const doh = await startDohServer({
    ...partner.zone,
    "_atp.offline.test": { port: await freePort() },
    "ats._atp.example.com": { txt: "v=spf1 <b>-all</b>" },
  });
  const provider = await startProvider({ doh: [doh], args: ["--insecure-peers"] });
  await provider.call("POST", "/v1/domains", ADMIN_TOKEN, { domain: "example.com" });
  const orders = await provider.createAgent("orders@acme.test");
  const billing = await provider.createAgent("billing@acme.test");
  await provider.call("POST", "/v1/domains/acme.test/keys", ADMIN_TOKEN, { algorithm: "ecdsa" });

  const transfer = (body) => provider.request("POST", `${ATP}/message`, { body });
  await transfer(partner.transfer(billing.address, { text: "x".repeat(3000) }));
  await transfer({ ...partner.transfer(billing.address, {}), payload: { forged: true } });
  const nonce = await provider.send(orders, billing.address, { order: 1042, total: "18.50 EUR" });
  await provider.call("POST", "/v1/ack", billing.token, { through: (await provider.read(billing, 2)).meta.length });
  await provider.send(orders, billing.address, { order: 1043, note: "<b>Rush</b>" });
  await provider.send(orders, "nobody@acme.test", {});
  for (const n of [1, 2]) await provider.send(orders, "stock@offline.test", { n });

  const thermometer = await createDevice(provider, "thermometer@acme.test", { default_peer: orders.address });
  await thermometer.connect();
  await createDevice(provider, "valve@acme.test");
  const room = await provider.call("POST", "/acp/new", ADMIN_TOKEN, {});
  await provider.call("POST", `/acp/${room.token}/join`, "", { name: "Planner" });

  const totals = async () => (await provider.call("GET", "/v1/domains/acme.test/usage", ADMIN_TOKEN)).totals;
  await expect.poll(async () => Math.min(...Object.values(await totals())), PATIENCE).toBeGreaterThan(0);
  return { provider, nonce };
}

test("every page shows its data, fits a phone, names its controls and raises no complaint", async () => {
  const { provider, nonce } = await busyProvider();
  const { page, complaints, press, signIn } = await openBrowser(provider.url);

  const look = async (name, expected) => {
    expect(await page.getByRole("main").innerText(), name).toContain(expected);
    expect(await page.locator("body").ariaSnapshot(), name).not.toMatch(
      /- (textbox|button|link|checkbox|combobox)(:|$)/m,
    );
    for (const [device, width] of Object.entries(WIDTHS)) {
      await page.setViewportSize({ width, height: 720 });
      expect(await page.evaluate(() => document.documentElement.scrollWidth), `${name} on a ${device}`).toBe(width);
      for (const colorScheme of process.env.SCREENSHOTS ? ["light", "dark"] : []) {
        await page.emulateMedia({ colorScheme });
        const path = join(process.env.SCREENSHOTS, `${name}-${device}-${colorScheme}.png`);
        await page.screenshot({ path, fullPage: true });
      }
    }
  };

  await page.goto("/console");
  await look("sign-in", "Token");
  await signIn(ADMIN_TOKEN);
  for (const [name, path, expected] of [
    ["domains", "/console/domains", "example.com"],
    ["rooms", "/console/rooms", "Planner"],
    ["audit", "/console/audit", "Create an agent"],
    ["overview", HOME, "ATK_SIGNATURE_INVALID"],
    ["dns-found", `${HOME}/dns`, "DNS shows every record"],
    ["keys", `${HOME}/keys`, "Retiring"],
    ["agents", `${HOME}/agents`, "orders@acme.test"],
    ["mailbox", `${HOME}/agents/billing`, "<b>Rush</b>"],
    ["message", `${HOME}/agents/billing?id=3`, "signature"],
    ["agent-settings", `${HOME}/agents/billing/settings`, "1 of 1,000,000"],
    ["devices", `${HOME}/devices`, "Online"],
    ["queue", `${HOME}/queue`, "2 messages"],
    ["destination", `${HOME}/queue/offline.test`, "stock@offline.test"],
    ["trace", `${HOME}/trace?nonce=${nonce}`, "Acknowledged"],
    ["settings", `${HOME}/settings`, "New token"],
    ["deletion", `${HOME}/settings/delete`, "Queued mail"],
    ["overview-empty", "/console/domains/example.com", "Publish its records"],
    ["dns", "/console/domains/example.com/dns", "Not checked"],
  ]) {
    await page.goto(path);
    await look(name, expected);
  }
  await press("button", "Check DNS");
  await look("dns-checked", "v=spf1 <b>-all</b>");
  await page.goto(`${HOME}/devices`);
  await press("button", "New key valve@acme.test");
  await look("confirmation", "a new key?");
  await press("button", "Replace key");
  await look("secrets", "Master secret");
  await page.goto(`${HOME}/agents/thermometer/settings`);
  await look("access", "Device keys");
  await press("button", "Lock down…");
  await look("lockdown-question", "Lock down thermometer@acme.test?");
  await press("button", "Lock down");
  await look("locked-down", "The device has no key now");
  expect(complaints).toEqual([]);
}, 400_000);
