import { spawn } from "node:child_process";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect } from "vitest";
import { onCleanUp } from "../../support/process/clean-up.ts";
import { PYTHON } from "../python.ts";

export const PATIENCE = { timeout: 30_000 };

/** Runs device.py. */
export function startDevice(origin, folder, handshake) {
  const child = spawn(PYTHON, [join(import.meta.dirname, "device.py"), origin, folder, handshake], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const exited = new Promise((resolve) => child.once("exit", resolve));
  onCleanUp(() => child.kill("SIGKILL"));
  const lines = [];
  createInterface(child.stdout).on("line", (line) => lines.push({ ...JSON.parse(line), at: performance.now() }));
  return {
    send: (order) => child.stdin.write(`${JSON.stringify(order)}\n`),
    async next(kind) {
      await expect.poll(() => lines.some((line) => line.kind === kind), PATIENCE).toBe(true);
      return lines.splice(
        lines.findIndex((line) => line.kind === kind),
        1,
      )[0];
    },
    async losePower() {
      child.kill("SIGKILL");
      await exited;
    },
  };
}
