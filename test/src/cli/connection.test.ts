import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { adminOf } from "../../../src/cli/connection.ts";
import { cleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";

afterEach(() => {
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
  return cleanUp();
});

test("the local operator token goes only to loopback", async () => {
  const fetch = vi.fn(async () => Response.json({ domains: [] }));
  vi.stubGlobal("fetch", fetch).stubEnv("AGENTPOST_ADMIN_TOKEN", "");
  const data = temporaryDirectory();
  writeFileSync(join(data, "secrets.json"), JSON.stringify({ admin_token: "local" }));

  for (const url of ["https://post.test", "https://127.0.0.1.post.test", "https://localhost@post.test"]) {
    expect(() => adminOf({ url, data })).toThrow("Set AGENTPOST_ADMIN_TOKEN");
  }
  await adminOf({ url: "http://localhost:1", data }).domains();
  expect(fetch.mock.calls).toMatchObject([[expect.any(String), { headers: { Authorization: "Bearer local" } }]]);
});
