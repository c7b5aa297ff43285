import { expect, it } from "vitest";
import { startExample } from "../support/process/programs.ts";

it("the demo shows mail, a request, a subscription, a task and a reading, and then ends", async () => {
  const { status, stdout, stderr } = await startExample("demo/main.ts", [], {}).ended;
  expect([status, stderr]).toEqual([0, ""]);
  for (const line of [
    /sender policy pass, signature pass/,
    /2 and 3: 5\n/,
    /Event 1: 12\n +Event 2: 15\n/,
    /completed: SAY IT LOUDER/,
    /OSCORE: [\d.]+ Cel/,
  ]) {
    expect(stdout).toMatch(line);
  }
}, 120_000);
