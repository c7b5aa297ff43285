import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { settingsOf } from "../../../src/provider/settings.ts";
import { cleanUp, temporaryDirectory } from "../../support/process/clean-up.ts";
import { ROOT, startCommand } from "../../support/process/programs.ts";

afterEach(cleanUp);
// A test here starts the command up to a dozen times.
vi.setConfig({ testTimeout: 240_000 });

const SETTINGS = "--public-url https://post.example.com --yes";
const SET_UP = { agentpost: { secrets: { AGENTPOST_MASTER_SECRET: "old", AGENTPOST_ADMIN_TOKEN: "old" } } };

function fakeAccount(workers = {}) {
  const cwd = temporaryDirectory();
  const [file, wrangler] = [join(cwd, "account.json"), join(cwd, "fake-wrangler")];
  const script = `#!/bin/sh\nexec "${process.execPath}" "${ROOT}test/process/cli/fake-wrangler.ts" "$@"\n`;
  writeFileSync(wrangler, script, { mode: 0o700 });
  writeFileSync(file, JSON.stringify({ workers, deploys: [] }));
  const state = () => JSON.parse(readFileSync(file, "utf8"));
  const deploy = (words = SETTINGS, faults = {}) => {
    writeFileSync(file, JSON.stringify({ ...state(), deploys: [], faults }));
    // With an empty PATH, the real wrangler cannot be run by mistake.
    const env = { FAKE_ACCOUNT: file, PATH: cwd };
    return startCommand(["deploy", "--wrangler", wrangler, ...words.split(" ")], { cwd, env }).ended;
  };
  const kept = join(cwd, ".agentpost/deploy");
  const keptFiles = () => (existsSync(kept) ? readdirSync(kept).map((name) => join(kept, name)) : []);
  return { deploy, state, keptFiles };
}

test("a first deploy makes a provider that would serve, and hands over its secrets without printing them", async () => {
  const account = fakeAccount();
  const { status, stdout, stderr } = await account.deploy(`${SETTINGS} --dns-zone ATP.example.com. --mtls off`);
  const { deploys, workers } = account.state();
  const { agentpost: edge, "agentpost-bridge": bridge } = workers;

  expect([status, deploys]).toEqual([0, ["agentpost", "agentpost-bridge", "agentpost"]]);
  expect(settingsOf({ ...edge.config.vars, ...edge.secrets })).toMatchObject({
    origin: "https://post.example.com",
    dnsZone: "atp.example.com",
    local: false,
  });
  expect(edge.config).toMatchObject({
    routes: [{ pattern: "post.example.com", custom_domain: true }],
    services: [{ binding: "BRIDGE", service: "agentpost-bridge" }],
  });
  expect(Object.keys(bridge.secrets)).toEqual(["AGENTPOST_BRIDGE_SECRET"]);
  const files = account.keptFiles();
  expect(files.map((file) => JSON.parse(readFileSync(file, "utf8")))).toEqual([edge.secrets, bridge.secrets]);
  expect(files.map((file) => statSync(file).mode & 0o777)).toEqual([0o600, 0o600]);
  expect(stdout).toContain("agentpost domain add");
  expect(stdout + stderr).not.toMatch(/[0-9a-f]{64}/);
});

test("a later deploy keeps every secret, and never drops the binding to the bridge", async () => {
  const account = fakeAccount();
  const words = "--public-url agentpost.team.workers.dev --json";
  await account.deploy(words);
  const before = account.state().workers;
  const { stdout } = await account.deploy(words);
  expect(JSON.parse(stdout)).toMatchObject({ url: "https://agentpost.team.workers.dev", new_secrets: [] });
  expect(account.state()).toMatchObject({ deploys: ["agentpost", "agentpost-bridge"] });
  expect(account.state().workers).toEqual(before);
});

test.each([
  ["agentpost", { stderr: "Authentication error [code: 10000]" }],
  ["agentpost", { stderr: "Account not found" }],
  ["agentpost", { status: 0, stdout: "" }],
  ["agentpost", { status: 0, stdout: '[{"binding": "AGENTPOST_MASTER_SECRET"}]' }],
  ["agentpost", { status: 1, stdout: "[]" }],
  ["agentpost-bridge", { stderr: "fetch failed" }],
])("nothing changes when the secrets of %s are listed as %j", async (name, fault) => {
  const account = fakeAccount(SET_UP);
  const result = await account.deploy(SETTINGS, { [`secret ${name}`]: fault });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("nothing was changed") });
  expect([account.state().workers, account.keptFiles()]).toEqual([SET_UP, []]);
});

test("a lost operator token is made anew, and a lost master secret is not", async () => {
  const noToken = fakeAccount({ agentpost: { secrets: { AGENTPOST_MASTER_SECRET: "old" } } });
  await noToken.deploy();
  expect(noToken.state().workers.agentpost.secrets).toEqual({
    AGENTPOST_MASTER_SECRET: "old",
    AGENTPOST_ADMIN_TOKEN: expect.stringMatching(/^[0-9a-f]{64}$/),
  });

  const noMaster = fakeAccount({ agentpost: { secrets: { AGENTPOST_ADMIN_TOKEN: "old" } } });
  expect((await noMaster.deploy()).stderr).toContain("wrangler secret put AGENTPOST_MASTER_SECRET");
  expect(noMaster.state().deploys).toEqual([]);
});

test("a deploy that fails half-way is completed by the next, under the same master secret", async () => {
  const account = fakeAccount();
  const failed = await account.deploy(SETTINGS, { "deploy agentpost-bridge": {} });
  expect(failed).toMatchObject({ status: 1, stderr: expect.stringContaining("could not deploy the bridge") });
  const { secrets } = account.state().workers.agentpost;
  expect(await account.deploy()).toMatchObject({ status: 0 });
  expect(account.state().workers.agentpost).toMatchObject({ secrets, config: { services: [{ binding: "BRIDGE" }] } });
});

test.each([
  ["--yes", "--public-url https://post.example.com"],
  ["--public-url http://post.example.com", "must start with https://"],
  ["--public-url https://post.example.com:7443", "no port"],
  ["--public-url https://localhost", "public host name"],
  ["--public-url https://other.team.workers.dev", "is not this Worker's"],
  ["--public-url https://agentpost.team.workers.dev --mtls required", "a host of your own"],
  ["--public-url https://post.example.com", "Add --yes"],
  [`${SETTINGS} --wrangler absent`, "cannot run absent"],
])("`deploy %s` is refused before anything changes", async (words, cause) => {
  const account = fakeAccount();
  expect(await account.deploy(words)).toMatchObject({ status: 1, stderr: expect.stringContaining(cause) });
  expect(account.state().workers).toEqual({});
});

test("a dry run builds both Workers with the real wrangler, with no account, and writes no secret", async () => {
  const cwd = temporaryDirectory();
  const words = ["deploy", "--dry-run", "--wrangler", `${ROOT}node_modules/.bin/wrangler`];
  const { status, stdout } = await startCommand(words, { cwd, env: { HOME: cwd, XDG_CONFIG_HOME: cwd } }).ended;
  expect(stdout).toMatch(/env\.BRIDGE \(agentpost-bridge\).*env\.DEVICE .*Nothing was deployed/s);
  expect([status, existsSync(join(cwd, ".agentpost"))]).toEqual([0, false]);
});
