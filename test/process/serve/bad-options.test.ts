import { existsSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { selfSignedCertificate } from "../../support/process/certificate.ts";
import { cleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { ATP, ProviderProcess, startProvider } from "../../support/process/provider.ts";

afterEach(cleanUp);

/** Starts a provider that must refuse to, and gives the one line that says why. */
async function refusal(options) {
  const provider = new ProviderProcess(options);
  await expect(provider.start()).rejects.toThrow("exited with 1");
  expect(provider.stderr).toMatch(/^error: .+\n$/);
  return provider.stderr;
}

test.each([
  [["--port", "http"], "a number from 0 to 65535"],
  [["--port", "65536"], "a number from 0 to 65535"],
  [["--host", ""], "--host is empty"],
  [["--doh", "localhost:7443"], "starts with https:// or http://"],
  [["--cert", "cert.pem"], "--cert and --key must be given together"],
  [["--cert", "absent.pem", "--key", "absent.key"], "--cert absent.pem cannot be read (ENOENT)"],
  [["--cert", "package.json", "--key", "package.json"], "--cert package.json is not a PEM certificate"],
  [["--data", "package.json"], "cannot use package.json as the data directory"],
  [["--frobnicate"], "unknown option"],
])("%j is refused in one line", async (args, reason) => {
  expect(await refusal({ args })).toContain(reason);
});

test("a key that is not a key, or not the certificate's, is refused", async () => {
  const { cert } = selfSignedCertificate();
  expect(await refusal({ tls: { cert, key: cert } })).toContain("is not a PEM private key");
  expect(await refusal({ tls: { cert, key: selfSignedCertificate().key } })).toContain("is not the key of --cert");
});

test("an operator token that no header could carry is refused", async () => {
  expect(await refusal({ env: { AGENTPOST_ADMIN_TOKEN: "two words" } })).toContain("ASCII with no spaces");
});

test("a busy port is refused, and the next start is still the first", async () => {
  const running = await startProvider();
  const data = temporaryDirectory();
  expect(await refusal({ data, port: running.port })).toContain(`port ${running.port} on 127.0.0.1 is in use`);
  expect((await startProvider({ data, demo: true })).stdout).toContain("curl");
});

test("a second provider on the same data directory is refused, by whatever path it is named", async () => {
  const running = await startProvider();
  const link = join(temporaryDirectory(), "link");
  symlinkSync(running.data, link);

  expect(await refusal({ data: link })).toContain("another provider is using");
  expect((await running.request("GET", `${ATP}/health`)).status).toBe(200);
});

test("a lost master secret is not replaced", async () => {
  const data = temporaryDirectory();
  writeFileSync(join(data, "layout"), "1\n");
  expect(await refusal({ data })).toContain("secrets.json is missing or damaged");
  expect(existsSync(join(data, "secrets.json"))).toBe(false);
});

test("a data directory from a later version is refused", async () => {
  const data = temporaryDirectory();
  writeFileSync(join(data, "layout"), "2\n");
  expect(await refusal({ data })).toContain("has layout 2");
});
