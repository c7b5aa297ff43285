import { afterAll, beforeAll, expect, test } from "vitest";
import { cleanUp } from "../../support/process/clean-up.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, startProvider } from "../../support/process/provider.ts";
import { openBrowser } from "./browser.ts";

const MARKUP = '<img src=x onerror="alert(1)"><script>alert(2)</script>';
let provider;

beforeAll(async () => {
  provider = await startProvider();
});
afterAll(cleanUp);

/** Types into the field with that label, reached by the Tab key alone, and submits its form. */
async function typeIn(page, label, text) {
  const field = page.getByLabel(label, { exact: true });
  for (let stops = 0; !(await field.evaluate((element) => element === document.activeElement)); stops++) {
    expect(stops).toBeLessThan(40);
    await page.keyboard.press("Tab");
  }
  await page.keyboard.type(text);
  await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
}

async function copy(page, what) {
  const button = page.getByRole("button", { name: `Copy ${what}`, exact: true });
  await button.press("Enter");
  await expect.poll(() => button.textContent(), PATIENCE).toBe("Copied");
  return page.evaluate(() => navigator.clipboard.readText());
}

test("by keyboard, an operator goes from signing in to a delivered message", async () => {
  const { page, complaints, press } = await openBrowser(provider.url);
  const text = () => page.getByRole("main").innerText();

  await page.goto(/^Console: +(\S+)$/m.exec(provider.stdout)[1]);
  await typeIn(page, "Token", ADMIN_TOKEN);
  expect(await text()).toContain("No domains yet");

  await typeIn(page, "Domain", "alpha.test");
  const { records } = await provider.call("GET", "/v1/domains/alpha.test", await copy(page, "Tenant token"));
  await press("link", "Create an agent");
  await typeIn(page, "Name", "bob");
  const bob = { address: "bob@alpha.test", token: await copy(page, "Token") };

  await page.reload();
  expect(await text()).not.toContain(bob.token);
  await typeIn(page, "Name", "alice");

  await press("link", "Open the mailbox");
  await page.getByLabel("To", { exact: true }).fill(bob.address);
  await page.getByLabel("Message", { exact: true }).fill(MARKUP);
  await press("button", "Send message");
  const { messages } = await provider.read(bob, 1);
  expect(messages).toMatchObject([{ from: "alice@alpha.test", payload: { text: MARKUP } }]);
  await press("link", "Refresh");
  expect(await page.locator("main .status").innerText()).toBe("Delivered");

  await press("link", "Agents");
  await press("link", bob.address);
  expect(JSON.parse(await page.locator("pre").innerText())).toEqual({ text: MARKUP });

  await press("link", "DNS");
  expect(await page.locator(".entry .status").allInnerTexts()).toEqual(records.map(() => "Found"));
  expect(await copy(page, `the value of ${records[0].name}`)).toBe(records[0].value);

  await press("button", "Sign out");
  await page.goto("/console/domains");
  expect(await page.title()).toBe("Sign in · Agentpost");
  expect(complaints).toEqual([]);
}, 180_000);

test("the browser refuses an inline style on a page, and the test hears of it", async () => {
  const { page, complaints } = await openBrowser(provider.url);
  await page.goto("/console");
  await page.evaluate(() => document.body.setAttribute("style", "display: none"));
  await expect.poll(() => complaints, PATIENCE).toContain("CSP: style-src-attr");
  expect(await page.getByLabel("Token").isVisible()).toBe(true);
});
