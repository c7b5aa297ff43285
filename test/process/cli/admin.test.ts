import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test, vi } from "vitest";
import { startDohServer } from "../../support/process/doh-server.ts";
import { freePort } from "../../support/process/ports.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { localProvider } from "./local-provider.ts";

const zone = {};
let cli;
beforeAll(async () => {
  cli = await localProvider({ doh: [await startDohServer(zone)], args: ["--insecure-peers"] });
});
// A test here starts the command up to a dozen times.
vi.setConfig({ testTimeout: 240_000 });

test("a domain and its agents are added, changed and deleted, and deleting first says what would go", async () => {
  const { token } = await cli.json("domain add Shop.TEST.");
  const asTenant = { env: { AGENTPOST_ADMIN_TOKEN: token } };
  expect((await cli.run("agent add bot@shop.test", asTenant)).stdout).toMatch(/^apa_\S+\n$/);
  expect((await cli.run("agent list shop.test", asTenant)).stdout).toMatch(/^bot@shop\.test +active/m);
  expect(await cli.json("agent suspend bot@shop.test")).toMatchObject({ status: "suspended" });
  expect(await cli.json('domain set shop.test {"rotation_days":30}')).toMatchObject({ rotation_days: 30 });

  expect(await cli.run("domain delete shop.test")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("agents: 1, devices: 0, unread messages: 0"),
  });
  expect((await cli.run("domain list")).stdout).toContain("shop.test");
  await cli.json("agent delete bot@shop.test --yes");
  await cli.json("domain delete shop.test --yes");
  expect((await cli.run("domain list")).stdout).not.toContain("shop.test");
});

test("a revocation says what still has access, and a lockdown ends it and prints only the token", async () => {
  const { token } = await cli.json("agent add leaky@alpha.test");
  const { id } = await cli.provider.call("POST", "/v1/acp", token, {});
  expect(await cli.run("agent token leaky@alpha.test --revoke-others")).toMatchObject({
    stdout: expect.stringMatching(/^apa_\S+\n$/),
    stderr: expect.stringMatching(`ACP base URLs +${id}\n.*agentpost agent lockdown leaky@alpha.test\n$`),
  });

  const locked = await cli.run("agent lockdown leaky@alpha.test");
  expect(locked).toMatchObject({ status: 0, stderr: expect.stringMatching(/Who may write +Anyone/) });
  expect(await cli.provider.call("GET", "/v1/acp", locked.stdout.trim())).toMatchObject({ urls: [] });
  expect((await cli.run("agent access leaky@alpha.test")).stdout).toMatch(/^Tokens +[\w-]+\n$/);
  expect((await cli.run("domain token alpha.test --revoke-others")).stderr).toMatch(/Agents +\d/);
});

test.each([
  [1, "domain add https://example.test", "is a URL"],
  [1, "agent add bot", "whole address"],
  [1, "domain set alpha.test {", "the settings argument is not JSON"],
  [1, "domain list --url localhost:7443", "must look like https://"],
  [1, "domain list --data absent", "absent does not"],
  [1, "agent import alpha.test absent.csv", "absent.csv does not exist"],
  [1, "dns publish alpha.test", "AGENTPOST_CLOUDFLARE_TOKEN"],
  [3, "domain list --token wrong", "taken from --token"],
  [4, "agent list nowhere.test", "not hosted here"],
])("exit code %i comes of `%s`, with one line", async (status, words, cause) => {
  const result = await cli.run(words);
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringMatching(/^error: .+\n$/) });
  expect(result.stderr).toContain(cause);
});

test("a provider that is not running gives exit code 5, and the error is JSON when that is asked for", async () => {
  const { status, stderr } = await cli.run(`domain list --json --url http://127.0.0.1:${await freePort()}`);
  expect([status, JSON.parse(stderr.trim().split("\n").at(-1)).error]).toEqual([5, "UNREACHABLE"]);
  expect(stderr).toContain("Is the provider running there?");
});

test("https:// for a provider that serves plain HTTP is explained", async () => {
  const { stderr } = await cli.run(`domain list --url ${cli.provider.url.replace("http:", "https:")}`);
  expect(stderr).toContain("does not speak TLS");
});

test("an import creates all or nothing of a file, and can be run again", async () => {
  await cli.json("domain add fleet.test");
  const bad = await cli.run("agent import fleet.test -", { input: "name\none\nt w o\n" });
  expect(bad).toMatchObject({ status: 1, stderr: expect.stringContaining("Line 3") });
  expect(await cli.json("agent list fleet.test")).toEqual({ agents: [] });

  await cli.json("agent add one@fleet.test");
  writeFileSync(join(cli.cwd, "agents.csv"), "\ufeffName;Password\r\none;\r\nTwo;s3cret\r\n");
  const { status, stdout } = await cli.run("agent import fleet.test agents.csv");
  const [, token] = stdout.match(/^address,status,token\none@fleet\.test,exists,\ntwo@fleet\.test,created,(\S+)\n$/);
  expect(status).toBe(0);
  expect(await cli.provider.call("GET", "/v1/agent", token)).toMatchObject({ name: "two", has_password: true });
});

test("a check says what is missing or wrong, and a wait shows progress and ends when DNS is right", async () => {
  const { status, records } = await cli.json("domain add shop.example");
  expect(status).toBe("pending");
  expect(await cli.run("domain add shop.example")).toMatchObject({
    status: 1,
    stderr: expect.stringMatching("--again"),
  });
  expect(await cli.run("dns check shop.example")).toMatchObject({
    status: 2,
    stdout: expect.stringMatching("missing"),
  });
  expect(await cli.run("dns check shop.example --wait 1")).toMatchObject({ status: 6 });

  for (const { name, type, value } of records) zone[name] = type === "TXT" ? { txt: value } : { port: 1 };
  const { stdout } = await cli.run("dns check shop.example");
  expect(stdout).toMatch(/^wrong +SVCB .*\n +expected .*\n +seen .*port=1\n +to do .*shop\.example is active/s);
  expect(await cli.json("dns check alpha.test --wait")).toMatchObject({ ok: true });

  const rotating = cli.start("key rotate shop.example --wait --json");
  await expect.poll(() => rotating.output.stderr, PATIENCE).toContain("Waiting for DNS to show the key");
  for (const { name, type, value } of JSON.parse(rotating.output.stdout).records) {
    if (type === "TXT") zone[name] = { txt: value };
  }
  await cli.run("dns check shop.example");
  expect(await rotating.ended).toMatchObject({ status: 0, stderr: expect.stringContaining("is active") });
});

test("records are printed as a table, a zone file and an nsupdate script", async () => {
  expect((await cli.run("dns records alpha.test")).stdout).toMatch(/^_atp\.alpha\.test +SVCB /m);
  expect((await cli.run("dns records alpha.test --format zone")).stdout).toMatch(/^_atp\.alpha\.test\. .*IN SVCB /m);
  expect((await cli.run("dns records alpha.test --format nsupdate")).stdout).toMatch(/^update add .*\nsend\n$/ms);
});

test("keys are rotated, revoked and added, and a private key is not sent", async () => {
  const { selector } = await cli.json("key rotate beta.test --algorithm ecdsa --wait");
  const { next } = await cli.json(`key revoke beta.test ${selector} --wait`);
  const pem = (type) => ({ type, format: "pem" });
  const pair = generateKeyPairSync("ed25519", { publicKeyEncoding: pem("spki"), privateKeyEncoding: pem("pkcs8") });
  const refused = await cli.run("key add beta.test mine -", { input: pair.privateKey });
  expect(refused).toMatchObject({ status: 1, stderr: expect.stringContaining("was not sent") });
  await cli.json("key add beta.test mine -", { input: pair.publicKey });

  const keys = Object.fromEntries((await cli.json("key list beta.test")).keys.map((key) => [key.selector, key]));
  expect(keys).toMatchObject({
    [selector]: { state: "revoked", algorithm: "ecdsa" },
    [next.selector]: { state: "active" },
    mine: { outside: true },
  });
  expect(await cli.json("key reseal")).toMatchObject({ failed: [], next: null });
});
