/** Installs the package outside the checkout, and uses it on the machine's own Node, not the one that npm scripts get. */
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { cleanUp, temporaryDirectory } from "../support/process/clean-up.ts";
import { PATIENCE, ROOT, startProgram } from "../support/process/programs.ts";

const INSTALLING = 900_000;
const PATH = process.env.PATH.split(delimiter).filter((directory) => !directory.includes("node_modules"));
/** What `npm run` tells its scripts about this checkout. The user's own npm settings stay. */
const OF_THIS_RUN =
  /^(npm_(package|lifecycle|execpath|node_execpath|command|config_(local_prefix|allow_scripts))|NODE$)/;
const env = {
  ...Object.fromEntries(
    Object.keys(process.env).flatMap((name) => (OF_THIS_RUN.test(name) ? [[name, undefined]] : [])),
  ),
  PATH: PATH.join(delimiter),
};

const PROGRAM = `
import { Admin, Agent, generateEncryptionKey } from "agentpost/client";
const [url, token] = process.argv.slice(2);
const admin = new Admin({ url, token });
const bot = await admin.createAgent("alpha.test", "bot");
const agent = new Agent({ url, token: bot.token, keys: [await generateEncryptionKey()] });
await agent.publishKey();
const stop = new AbortController();
const serving = agent.serve({ double: ({ params }) => params.n * 2 }, { signal: stop.signal });
console.log(await agent.request(bot.address, "double", { n: 21 }, { seal: true }));
stop.abort();
await serving;`;

const TYPED = `
import { Agent, type Message } from "agentpost/client";
const agent = new Agent({ token: "token" });
for await (const message of agent.inbox()) (message satisfies Message).from.toLowerCase();
await agent.send(42, {});`;

async function run(cwd, file, ...words) {
  const { status, stdout, stderr } = await startProgram(file, words, { cwd, env }).ended;
  expect(status, `${file} ${words.join(" ")}\n${stderr}`).toBe(0);
  return stdout;
}

/** The working tree as a repository of its own, so that what is not committed yet is tested too. */
let source;
beforeAll(async () => {
  source = temporaryDirectory();
  const files = await run(ROOT, "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard");
  for (const file of files.split("\0").filter((file) => file && existsSync(ROOT + file))) {
    cpSync(ROOT + file, join(source, file));
  }
  await run(source, "git", "init", "--quiet");
  await run(source, "git", "add", ".");
  await run(source, "git", "-c", "user.name=test", "-c", "user.email=test@example.test", "commit", "--message=Test");
});
afterAll(cleanUp);

async function tarball() {
  await run(source, "npm", "pack");
  return join(source, (await run(source, "sh", "-c", "ls *.tgz")).trim());
}

test.each([
  ["npm pack", tarball],
  ["a git URL", () => `git+file://${source}`],
])(
  "installed from %s, the command serves and the SDK imports with types",
  { timeout: INSTALLING },
  async (_how, spec) => {
    const cwd = temporaryDirectory();
    writeFileSync(join(cwd, "package.json"), '{ "private": true, "type": "module" }');
    await run(cwd, "npm", "install", "--no-audit", "--no-fund", await spec());
    const command = join(cwd, "node_modules/.bin/agentpost");

    const provider = startProgram(command, ["serve", "--port", "0"], { cwd, env });
    await expect.poll(() => provider.output.stdout + provider.output.stderr, PATIENCE).toMatch(/listening on \S+\n/);
    const [, token, url] = provider.output.stdout.match(/Operator token: (\S+).*listening on (\S+)/s);
    const device = await run(cwd, command, "device", "add", "sensor@alpha.test", "--url", url, "--json");
    expect(JSON.parse(device)).toMatchObject({ oscore: { master_secret: expect.any(String) } });
    writeFileSync(join(cwd, "program.js"), PROGRAM);
    expect(await run(cwd, "node", "program.js", url, token)).toBe("42\n");
    expect(await provider.stop()).toMatchObject({ status: 0 });

    writeFileSync(join(cwd, "typed.ts"), TYPED);
    const words = ["--noEmit", "--strict", "--module", "nodenext", "--target", "es2022", "typed.ts"];
    const { stdout } = await startProgram(`${ROOT}node_modules/.bin/tsc`, words, { cwd }).ended;
    expect(stdout).toMatch(/^typed\.ts\(5,18\): error TS2345: .*'number'.*'string \| readonly string\[\]'\.\n$/);
  },
);
