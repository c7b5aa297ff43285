import { execFileSync, spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, expect, test } from "vitest";
import { cleanUp, onCleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { freePort, isListening } from "../../support/process/ports.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { ATP, startProvider } from "../../support/process/provider.ts";

afterEach(cleanUp);

test.each([
  ["SIGINT", 0],
  ["SIGTERM", 0],
  ["SIGKILL", null],
])("%s to the command ends workerd too", async (signal, status) => {
  const provider = await startProvider();
  expect(await isListening(provider.port)).toBe(true);

  expect(await provider.stop(signal)).toBe(status);
  await expect.poll(() => isListening(provider.port), PATIENCE).toBe(false);
});

test("SIGTERM to `npm start` alone reaches the provider through npm's shell", async () => {
  const port = await freePort();
  const options = ["--port", String(port), "--data", temporaryDirectory(), "--no-demo"];
  const npm = spawn("npm", ["start", "--ignore-scripts", "--no-update-notifier", "--", ...options], {
    stdio: "ignore",
    detached: true,
  });
  onCleanUp(async () => (await isListening(port)) && process.kill(-npm.pid, "SIGKILL"));
  await expect.poll(() => isListening(port), PATIENCE).toBe(true);

  npm.kill("SIGTERM");
  await expect.poll(() => isListening(port), PATIENCE).toBe(false);
});

test("an open long poll does not hold up a stop", async () => {
  const provider = await startProvider();
  const { token } = await provider.createAgent("alice@alpha.test");
  const poll = provider.request("GET", `${ATP}/messages?wait=30`, { token }).catch((error) => error.code);
  await sleep(200);

  expect(await provider.stop()).toBe(0);
  expect(await poll).toBe("ECONNRESET");
});

test("when workerd dies, the command says so and fails", async () => {
  const provider = await startProvider();
  const workerd = Number(execFileSync("pgrep", ["-P", String(provider.pid), "-x", "workerd"]));
  process.kill(workerd, "SIGKILL");

  expect(await provider.closed).toBe(1);
  expect(provider.stderr).toMatch(/^error: workerd was ended by SIGKILL/);
});
