import fc from "fast-check";
import { expect, test } from "vitest";
import { Cursor } from "../../../../src/client/mailbox/cursor.ts";

const IDS = Array.from({ length: 12 }, (_, n) => n + 1);

test("in any order of work, the cursor stands just before the first message that is not settled", () => {
  const step = fc.tuple(fc.constantFrom("take", "giveBack", "settle", "reread"), fc.constantFrom(...IDS));
  const property = fc.property(fc.array(step, { maxLength: 80, size: "max" }), (steps) => {
    const cursor = new Cursor();
    const states = new Map(IDS.map((id) => [id, "giveBack"]));
    cursor.read(0, IDS.length, IDS);
    for (const [action, id] of steps) {
      if (action === "reread") {
        const untaken = IDS.filter((id) => states.get(id) === "giveBack");
        const after = cursor.resumeAfter;
        expect([...cursor.read(after, IDS.length, IDS.slice(after))]).toEqual(untaken);
      } else {
        cursor[action](id);
        if (states.get(id) !== "settle") states.set(id, action);
      }
      expect(cursor.handledThrough).toBe((IDS.find((id) => states.get(id) !== "settle") ?? 13) - 1);
    }
  });
  fc.assert(property, { seed: 4, numRuns: 200 });
});

test("a message that has left the mailbox no longer holds the cursor", () => {
  const cursor = new Cursor();
  cursor.read(0, 3, [1, 2, 3]);
  cursor.settle(2);
  expect([...cursor.read(0, 3, [3])]).toEqual([3]);
  expect(cursor.handledThrough).toBe(2);
  cursor.acknowledged(7);
  expect([cursor.handledThrough, cursor.resumeAfter]).toEqual([7, 7]);
});
