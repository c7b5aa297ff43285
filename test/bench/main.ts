/** `npm run bench -- [scenario...] [--rounds N]`. docs/performance.md has the method. */
import { readdirSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { Argument, Command, InvalidArgumentError } from "commander";
import { cleanUp } from "../support/process/clean-up.ts";
import { type Contender, median, type Scenario } from "./scenario.ts";

const FOLDER = new URL("scenarios/", import.meta.url);
/** Every file in the folder exports one or more, under the names by which they are chosen. */
const SCENARIOS: Record<string, Scenario> = {};
for (const file of readdirSync(FOLDER)) Object.assign(SCENARIOS, await import(new URL(file, FOLDER).href));

const figure = (value: number) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const verdict = (met: boolean, target: string) => `${met ? "meets" : "MISSES"} the target of ${target}`;

/** Contenders take turns, and swap places each round, so that a busy spell on the machine falls on both. */
async function race(contenders: Contender[], rounds: number) {
  const results = contenders.map((contender) => ({ contender, rates: [] as number[] }));
  // An uncounted round lets the compiler and the caches settle.
  for (const contender of contenders) await contender.measure();
  for (let round = 0; round < rounds; round++) {
    for (const { contender, rates } of round % 2 ? results.toReversed() : results)
      rates.push(await contender.measure());
  }
  for (const contender of contenders) await contender.verify?.();
  return results;
}

async function run(name: string, rounds: number) {
  const { title, target, atMost, setUp } = SCENARIOS[name];
  console.log(`\n${name}: ${title}`);
  const results = await race(await setUp(), rounds);
  const ours = median(results[0].rates);
  for (const [index, { contender, rates }] of results.entries()) {
    const range = `(${figure(Math.min(...rates))} to ${figure(Math.max(...rates))})`;
    const ratio = atMost === undefined ? ours / median(rates) : median(rates) / ours;
    const least = [target].flat()[index - 1] ?? [target].flat()[0];
    const ownVerdict = !Number.isFinite(atMost) ? "" : verdict(ours <= atMost, `at most ${atMost}`);
    const remark =
      index === 0 ? ownVerdict : `ratio ${figure(ratio)} ${least ? verdict(ratio >= least, figure(least)) : ""}`;
    console.log(
      `  ${contender.name.padEnd(14)}${figure(median(rates)).padStart(8)}   ${range.padEnd(22)}${remark}`.trimEnd(),
    );
  }
}

function parseRounds(text: string) {
  if (!/^[1-9]\d?$/.test(text)) throw new InvalidArgumentError("Give a number from 1 to 99.");
  return Number(text);
}

for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => cleanUp().then(() => process.exit(1)));

await new Command("bench")
  .addArgument(new Argument("[scenario...]", "which to run; all by default").choices(Object.keys(SCENARIOS)))
  .option("--rounds <number>", "measured rounds for each contender", parseRounds, 7)
  .action(async (names: string[], { rounds }) => {
    console.log(
      `${availableParallelism()} cores of ${cpus()[0].model}. Medians of ${rounds} rounds, with their range.`,
    );
    for (const name of names.length > 0 ? names : Object.keys(SCENARIOS)) await run(name, rounds).finally(cleanUp);
  })
  .parseAsync();
