import { cpSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadWorker } from "../../../src/cli/local/worker-project.ts";
import { temporaryDirectory } from "../../support/process/clean-up.ts";
import { ROOT } from "../../support/process/programs.ts";

test("under node_modules, where esbuild ignores tsconfig.json, every page still compiles for hono/jsx", async () => {
  const installed = join(temporaryDirectory(), "node_modules/agentpost");
  for (const name of ["src", "dns-records", "durable-objects", "workers", "wrangler.toml", "tsconfig.json"]) {
    cpSync(ROOT + name, join(installed, name), { recursive: true });
  }
  symlinkSync(`${ROOT}node_modules`, join(installed, "node_modules"));
  const { script } = await loadWorker("edge", join(installed, "wrangler.toml"));
  expect(script.includes("Skip to content")).toBe(true);
  expect(script.match(/React\.createElement.*/)?.[0]).toBeUndefined();
});
