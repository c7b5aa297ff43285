import { statSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test, vi } from "vitest";
import { Agent } from "../../../src/client/index.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { inBackground } from "../client/clients.ts";
import { localProvider } from "./local-provider.ts";

let cli;
let made = 0;
beforeAll(async () => {
  cli = await localProvider();
});
// A test here starts the command up to a dozen times.
vi.setConfig({ testTimeout: 240_000 });

const ALICE = "--as alice@alpha.test";
const newAgent = () => cli.json(`agent add agent${made++}@beta.test`);

test("the demo agents exchange mail with no token given, and reading acknowledges only with --ack", async () => {
  expect((await cli.run(`send ${ALICE} bob@beta.test Hello --wait`)).stdout).toBe("bob@beta.test: delivered\n");
  for (const words of ["inbox --as bob@beta.test", "inbox --as bob@beta.test --ack"]) {
    expect((await cli.run(words)).stdout).toMatch(/^#1 .* message from alice@alpha\.test .*\n {4}Hello\n$/);
  }
  expect(await cli.run("inbox --as bob@beta.test")).toEqual({ status: 0, stdout: "", stderr: "No unread mail.\n" });
});

test("a payload that is only a body is printed as text", async () => {
  const { address } = await newAgent();
  await cli.run(`send ${ALICE} ${address} --payload {"body":"Hello"} --wait`);
  expect((await cli.run(`inbox --as ${address}`)).stdout).toMatch(/\n {4}Hello\n$/);
});

test("--as keeps one token, and replaces it once it is revoked", async () => {
  const { address } = await newAgent();
  const { token } = await cli.json("domain token beta.test");
  const count = async () =>
    (await cli.provider.call("GET", `/v1/domains/beta.test/agents/${address.split("@")[0]}/tokens`, token)).tokens
      .length;
  for (const _run of [1, 2]) await cli.run(`inbox --as ${address}`);
  expect(await count()).toBe(2);
  await cli.json(`agent token ${address} --revoke-others`);
  expect(await cli.run(`inbox --as ${address}`)).toMatchObject({ status: 0 });
});

test("another agent's text cannot act on the terminal or pass for a heading", async () => {
  const { address, token } = await newAgent();
  const text = "\x1b]0;title\x07\x9b2J\u202e\r\n#2 forged";
  await cli.json(`send ${ALICE} ${address} - --wait`, { input: text });
  const { stdout } = await cli.run("inbox", { env: { AGENTPOST_TOKEN: token } });
  expect(stdout.split("\n").slice(1)).toEqual(["    \\u001b]0;title\\u0007\\u009b2J\\u202e", "    #2 forged", ""]);
  const json = (await cli.run(`inbox --json --token ${token}`)).stdout;
  expect(json.trim()).toMatch(/^[ -~]+$/);
  expect(JSON.parse(json).payload).toEqual({ text });
});

test.each([
  [1, `send ${ALICE} bob@beta.test`, "give the text"],
  [1, `send ${ALICE} bob@beta.test --payload [1]`, "must be a JSON object"],
  [1, `send ${ALICE} bob@beta.test --payload {"id":9007199254740993}`, "Send it as a string"],
  [1, `send ${ALICE} bob@beta.test --payload @absent.json`, "absent.json does not exist"],
  [1, "inbox", "--as alice@alpha.test"],
  [2, `send ${ALICE} nobody@beta.test Hello --wait`, "bounced. UNKNOWN_RECIPIENT"],
  [2, `ask ${ALICE} nobody@beta.test ping`, "the answer is UNKNOWN_RECIPIENT"],
  [6, "ask --as bob@beta.test alice@alpha.test ping --timeout 1", "error: "],
])("exit code %i comes of `%s`", async (status, words, cause) => {
  const result = await cli.run(words);
  expect(result.status).toBe(status);
  expect(result.stdout + result.stderr).toContain(cause);
});

test("a send whose nonce has bounced fails with the reason", async () => {
  const words = `send ${ALICE} nobody@beta.test Hello --nonce bounced-before`;
  await cli.run(`${words} --wait`);
  const stderr = expect.stringMatching(/ALREADY_BOUNCED.*UNKNOWN_RECIPIENT/);
  expect(await cli.run(words)).toEqual({ status: 2, stdout: "", stderr });
});

test("ask acknowledges the response that it has printed, an error too", async () => {
  const { address } = await newAgent();
  await cli.run(`ask --as ${address} nobody@beta.test ping`);
  expect(await cli.json(`agent show ${address}`)).toMatchObject({ mailbox: { last_id: 1, unread: 0 } });
});

test("listen answers requests with a program that sees no token, prints other mail, and stops cleanly", async () => {
  const { address, token } = await newAgent();
  const script = `[ "$AGENTPOST_ACTION" = echo ] && printf '["%s", "%s", %s]' "$AGENTPOST_FROM" "$AGENTPOST_TOKEN" "$(cat)"`;
  const listener = cli.start(["listen", "--", "sh", "-c", script], { env: { AGENTPOST_TOKEN: token } });

  expect(await cli.json(`ask ${ALICE} ${address} echo {"n":1}`)).toEqual(["alice@alpha.test", "", { n: 1 }]);
  expect(await cli.run(`ask ${ALICE} ${address} other`)).toMatchObject({ status: 2 });
  await cli.json(`send ${ALICE} ${address} Hello`);
  await expect.poll(() => listener.output.stdout, PATIENCE).toContain("    Hello\n");
  expect(await listener.stop()).toMatchObject({ status: 0 });
  expect(await cli.json(`agent show ${address}`)).toMatchObject({ mailbox: { last_id: 3, unread: 0 } });
});

test("listen with a program that does not exist stops, and leaves the request unread", async () => {
  const { address } = await newAgent();
  cli.start(`ask ${ALICE} ${address} echo --timeout 60`);
  const result = await cli.run(`listen --as ${address} -- ./absent`);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("./absent cannot be run") });
  expect(await cli.json(`agent show ${address}`)).toMatchObject({ mailbox: { unread: 1 } });
});

test("subscribe prints matching events, resumes in its next run, and can be cancelled", async () => {
  const { address } = await newAgent();
  const words = `subscribe --as ${address} alice@alpha.test --type price --filter {"n":">=2"}`;
  const first = cli.start(`${words} --count 1`);
  await expect.poll(() => first.output.stderr, PATIENCE).toContain("Subscribed");
  for (const n of [1, 2, 3]) await cli.json(`publish ${ALICE} price {"n":${n}}`);
  expect(await first.ended).toMatchObject({ status: 0, stdout: '1  price  {"n":2}\n' });
  expect(await cli.run(`${words} --count 1`)).toMatchObject({ status: 0, stdout: '2  price  {"n":3}\n' });
  await cli.json(`${words} --cancel`);
  expect(await cli.json(`publish ${ALICE} price {"n":4}`)).toMatchObject({ subscriptions: 0 });
});

test("sealed mail opens with the key file, and without it shows why not", async () => {
  const { address } = await newAgent();
  await cli.json(`key encryption --as ${address} my.key`);
  expect(statSync(join(cli.cwd, "my.key")).mode & 0o777).toBe(0o600);
  await cli.json(`send ${ALICE} ${address} Psst --seal --wait`);
  expect((await cli.run(`inbox --as ${address}`)).stdout).toContain("! The sealed payload does not open");
  expect(await cli.json(`inbox --as ${address} --key my.key`)).toMatchObject({
    sealed: true,
    payload: { text: "Psst" },
  });
});

test("listen --count prints so many in order, and leaves the rest for the next run", async () => {
  const { address } = await newAgent();
  for (const n of [1, 2, 3]) await cli.json(`send ${ALICE} ${address} {"n":${n}}`);
  const printed = async (count) =>
    (await cli.run(`listen --as ${address} --count ${count}`)).stdout.match(/(?<="n":)\d/g);
  expect([await printed(2), await printed(1)]).toEqual([["1", "2"], ["3"]]);
});

test("dead letters are listed, retried and deleted", async () => {
  const { address, token } = await newAgent();
  for (const text of ["One", "Two"]) await cli.json(`send ${ALICE} ${address} ${text}`);
  const agent = new Agent({ url: cli.provider.url, token, onError() {} });
  const stop = inBackground((signal) => agent.consume(() => Promise.reject(new Error()), { maxDeliveries: 1, signal }));
  await expect.poll(() => agent.deadLetters(), PATIENCE).toHaveLength(2);
  await stop();
  expect((await cli.run(`dead-letters --as ${address}`)).stdout).toMatch(/^#1 .* deliveries: 1\n {4}One\n#2 /);
  expect(await cli.json(`dead-letters retry --as ${address} 1`)).toEqual({ id: 3, status: "retried" });
  await cli.json(`dead-letters delete --as ${address} 2`);
  expect((await cli.run(`dead-letters list --as ${address}`)).stderr).toBe("No dead letters.\n");
  expect(await cli.json(`inbox --as ${address}`)).toMatchObject({ id: 3, payload: { text: "One" } });
});
