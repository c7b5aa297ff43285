import { chromium } from "playwright-core";
import { onCleanUp } from "../../support/process/clean-up.ts";

/** A page in Chromium. `complaints` collects its errors, its CSP violations and its requests to anywhere else. */
export async function openBrowser(origin: string) {
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
  onCleanUp(() => browser.close());
  const context = await browser.newContext({ baseURL: origin, permissions: ["clipboard-read", "clipboard-write"] });
  const page = await context.newPage();
  const complaints: string[] = [];
  page.on("console", (message) => ["error", "warning"].includes(message.type()) && complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("request", (request) => request.url().startsWith(`${origin}/`) || complaints.push(request.url()));
  await page.addInitScript(() => {
    addEventListener("securitypolicyviolation", (event) => console.error(`CSP: ${event.violatedDirective}`));
  });

  /** Activates a link or a button from the keyboard, and waits for the page that it leads to. */
  const press = async (role: "link" | "button", name: string) => {
    await Promise.all([page.waitForEvent("load"), page.getByRole(role, { name, exact: true }).first().press("Enter")]);
  };
  const signIn = async (token: string) => {
    await page.goto("/console");
    await page.getByLabel("Token").fill(token);
    await press("button", "Sign in");
  };
  return { page, complaints, press, signIn };
}
