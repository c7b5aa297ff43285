/** Runs before each test file. Files share a runtime, and each starts with no objects and an empty internet. */
import { reset } from "cloudflare:test";
import { afterAll, afterEach, expect } from "vitest";
import { clock, startNewEra } from "./clock.ts";
import { restoreLimits, takeBreaches } from "./cloudflare/breaches.ts";
import { openDnsAccount } from "./dns-account.ts";
import { clearInternet } from "./internet.ts";

function requireNoBreach() {
  restoreLimits();
  expect(takeBreaches(), "Cloudflare's limits were passed").toEqual([]);
}

await reset();
startNewEra();
clearInternet();
openDnsAccount();

afterEach(() => {
  clock.shorten = (delay) => delay;
  requireNoBreach();
});
afterAll(requireNoBreach);
