import { expect, test } from "vitest";
import { GroupCommit } from "../../../durable-objects/storage/group-commit.ts";
import { clock, numbers, SECOND } from "../../support/workerd/index.ts";

async function waitsAmong(commit, calls) {
  let waits = 0;
  for (const _ of numbers(calls)) {
    const turn = commit.turn();
    if (turn) waits++;
    await turn;
  }
  return waits;
}

test("calls that come one at a time seldom wait", async () => {
  expect(await waitsAmong(new GroupCommit(), 2000)).toBeLessThan(10);
});

test("calls that come together share a turn and keep their order, until there is a pause", async () => {
  const [commit, order] = [new GroupCommit(), []];
  const burst = async () => {
    const turns = numbers(30).map(() => commit.turn());
    await Promise.all(turns.map(async (turn, n) => order.push((await turn) ?? n)));
    return new Set(turns).size;
  };
  expect([await burst(), await burst()]).toEqual([2, 1]);
  expect(order).toEqual([...numbers(30), ...numbers(30)]);
  clock.advance(SECOND);
  expect(await waitsAmong(commit, 10)).toBe(0);
});
