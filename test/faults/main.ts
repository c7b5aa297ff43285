/** `npm run test:faults -- [file...] [--seed N] [--short]`. docs/faults.md says what it tests. */
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { Command, InvalidArgumentError } from "commander";
import { ROOT } from "../support/process/programs.ts";

/** The tests of the outbox have the outage of a single message, and every other way in which a peer can fail. */
const EVERYTHING = [
  "test/faults/",
  ...["transport", "backoff", "unconfirmed", "outcome"].map((name) => `test/durable-objects/agent/outbox/${name}`),
];

function parseSeed(text: string) {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number.");
}

const command = new Command("npm run test:faults --")
  .argument("[file...]", "run only the files in test/faults that start so, such as chaos or fuzz")
  .option("--seed <number>", "repeat the choices of an earlier run; default a new one", parseSeed)
  .option("--short", "a run of a minute or two")
  .parse();
const { seed = randomInt(1e9), short } = command.opts();
const files = command.args.length > 0 ? command.args.map((file) => `test/faults/${file}`) : EVERYTHING;

console.log(`The ${short ? "short" : "full"} run, with --seed ${seed}`);
const { status } = spawnSync(
  process.execPath,
  ["node_modules/vitest/vitest.mjs", "run", "--project=faults", "--project=workerd", "--maxWorkers=2", ...files],
  {
    cwd: ROOT,
    stdio: "inherit",
    env: { ...process.env, FAULTS_SEED: String(seed), FAULTS_SIZE: short ? "short" : "full" },
  },
);
process.exitCode = status ?? 1;
