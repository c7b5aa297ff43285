/** Runs before each test file. Files share a runtime, and each starts with no tenants and an empty internet. */
import { reset, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { afterAll, afterEach, expect } from "vitest";
import { clock, startNewEra } from "./clock.ts";
import { restoreLimits, takeBreaches } from "./cloudflare/breaches.ts";
import { openDnsAccount } from "./dns-account.ts";
import { clearInternet } from "./internet.ts";

function requireNoBreach() {
  restoreLimits();
  expect(takeBreaches(), "Cloudflare's limits were passed").toEqual([]);
}

/** `reset` passes over objects that are asleep. These have the same name in every file, so they are woken first. */
const SHARED = [
  ["DIRECTORY", "directory"],
  ["ACP_LIST", "rooms"],
  ["ACP_LIST", "nodes"],
  ["RESPONDER", "responder"],
];

for (const [binding, name] of SHARED) await runInDurableObject(env[binding].getByName(name), () => {});
await reset();
startNewEra();
clearInternet();
openDnsAccount();

afterEach(() => {
  clock.shorten = (delay) => delay;
  requireNoBreach();
});
afterAll(requireNoBreach);
