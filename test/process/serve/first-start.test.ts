import { execSync } from "node:child_process";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { selfSignedCertificate } from "../../support/process/certificate.ts";
import { cleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, startProvider } from "../../support/process/provider.ts";

afterEach(cleanUp);

const NO_TOKEN = { AGENTPOST_ADMIN_TOKEN: undefined };
const curlLines = (output: string) => output.match(/^ +curl .*$/gm) ?? [];
const paste = (line: string) => JSON.parse(execSync(line, { stdio: "pipe", env: { PATH: process.env.PATH } }));
const operatorToken = (output: string) => /^Operator token: (\w{32,})/m.exec(output)?.[1];

test.each(["HTTP", "TLS"])("the printed curl lines send and read a message over %s", async (protocol) => {
  const provider = await startProvider({ demo: true, tls: protocol === "TLS" ? selfSignedCertificate() : undefined });
  const [send, read] = curlLines(provider.stdout);

  const { status, nonce } = paste(send);
  expect(status).toBe("accepted");
  expect(paste(read).messages).toMatchObject([{ from: "alice@alpha.test", to: "bob@beta.test", nonce }]);
  expect(provider.stderr).toBe("");
});

test.each(["SIGTERM", "SIGKILL"])("tokens, keys and mail survive %s, and tokens are shown once", async (signal) => {
  const provider = await startProvider({ demo: true, env: NO_TOKEN });
  const [send, read] = curlLines(provider.stdout);
  const token = operatorToken(provider.stdout);
  const before = paste(send);

  await provider.restart(signal);

  expect(provider.stdout).toContain(join(provider.data, "secrets.json"));
  expect(provider.stdout).not.toContain(token);
  expect(curlLines(provider.stdout)).toEqual([]);
  const after = paste(send);
  await expect
    .poll(() => paste(read).messages.map(({ nonce }) => nonce), PATIENCE)
    .toEqual([before.nonce, after.nonce]);
  expect((await provider.request("GET", "/v1/domains", { token })).status).toBe(200);
});

test("--no-demo starts with no domains", async () => {
  const provider = await startProvider({ demo: false });
  expect(curlLines(provider.stdout)).toEqual([]);
  expect((await provider.call("GET", "/v1/domains", ADMIN_TOKEN)).domains).toEqual([]);
});

test("a token from the environment wins over the kept one, and is neither printed nor written", async () => {
  const first = await startProvider({ env: NO_TOKEN });
  await first.stop();
  const second = await startProvider({ data: first.data });

  expect((await second.request("GET", "/v1/domains", { token: ADMIN_TOKEN })).status).toBe(200);
  expect((await second.request("GET", "/v1/domains", { token: operatorToken(first.stdout) })).status).toBe(401);
  expect(second.stdout + readFileSync(join(second.data, "secrets.json"))).not.toContain(ADMIN_TOKEN);
});

test("the data directory has the released layout, and only its owner can read it", async () => {
  const data = join(temporaryDirectory(), 'a "new" \\ dossier é');
  const provider = await startProvider({ data, demo: true });
  const mode = (path: string) => statSync(join(data, path)).mode & 0o777;

  expect(provider.stderr).toBe("");
  expect(readdirSync(data).sort()).toEqual(["layout", "objects", "secrets.json"]);
  expect(readdirSync(join(data, "objects"))).toEqual(expect.arrayContaining(["edge-Agent", "edge-Domain"]));
  expect([mode("."), mode("objects"), mode("secrets.json")]).toEqual([0o700, 0o700, 0o600]);
});

test("SVCB records name localhost and the port, or else --public-url", async () => {
  const svcbOf = async (provider) => {
    const { records } = await provider.call("POST", "/v1/domains", ADMIN_TOKEN, { domain: "alpha.test" });
    return records.find(({ type }) => type === "SVCB").value;
  };
  const plain = await startProvider({ port: 0 });
  expect(await svcbOf(plain)).toMatch(new RegExp(` localhost\\. .*port="?${plain.port}\\b`));
  const proxied = await startProvider({ args: ["--public-url", "https://post.example.net:8443"] });
  expect(await svcbOf(proxied)).toMatch(/ post\.example\.net\. .*port="?8443\b/);
});
