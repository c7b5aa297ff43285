import { mkdirSync, writeFileSync } from "node:fs";
import { afterEach, expect, test } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../../src/time.ts";
import { cleanUp } from "../../support/process/clean-up.ts";
import { ROOT } from "../../support/process/programs.ts";
import { FULL, report, SEED } from "../size.ts";
import { check } from "./checker.ts";
import { EVICTED_CLASSES, Run } from "./run.ts";

afterEach(cleanUp);

const SIZE = FULL
  ? {
      messages: { mail: 100_000, rooms: 5000, events: 3000, devices: 3000, pushed: 3000, pools: 10_000 },
      kills: 50,
      rests: 4,
      patience: 5 * MINUTE,
    }
  : {
      messages: { mail: 4000, rooms: 300, events: 200, devices: 200, pushed: 200, pools: 600 },
      kills: 4,
      rests: 1,
      patience: 90 * SECOND,
    };
const kindOf = ({ flow }) => flow.split(".")[0];

function save(history) {
  const file = `${ROOT}.cache/faults-${SEED}.jsonl`;
  mkdirSync(`${ROOT}.cache`, { recursive: true });
  writeFileSync(file, history.map((entry) => `${JSON.stringify(entry)}\n`).join(""));
  return file;
}

test("whatever is accepted arrives once and in order, or bounces", { timeout: 2 * HOUR }, async () => {
  const run = new Run({ seed: SEED, severity: 15, ...SIZE });
  const history = await run.perform();
  const violations = check(history);

  report("Faults", run.tally);
  const copies = history.filter(({ what }) => what !== "numbered");
  for (const [kind, entries] of Map.groupBy(copies, kindOf)) {
    const count = (wanted: string) => entries.filter(({ what }) => what === wanted).length;
    const unknown = entries.filter(({ outcomeUnknown }) => outcomeUnknown).length;
    report(`Copies of ${kind}`, {
      accepted: count("accepted"),
      arrived: count("arrived"),
      bounced: count("bounced"),
      leases: count("held"),
      "of unknown outcome": unknown,
    });
    expect(count("accepted")).toBe(count("offered"));
  }
  const where = violations.length > 0 ? `${violations.length} violations. The history is in ${save(history)}` : "";
  expect(violations.slice(0, 20), where).toEqual([]);
  expect(run.tally["500 from a provider"]).toBeUndefined();
  expect(run.tally["queues that never emptied"]).toBe(0);
  expect(run.tally.kills).toBeGreaterThanOrEqual(SIZE.kills);
  const needed = [
    "DNS failure",
    "answer dropped",
    "workers killed",
    ...EVICTED_CLASSES.map((name) => `${name} evictions`),
  ];
  expect(needed.filter((fault) => !run.tally[fault])).toEqual([]);
});
