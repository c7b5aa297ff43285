import { expect, test } from "vitest";
import { check } from "./checker.ts";
import { History } from "./history.ts";

const SURE = { error: "DELIVERY_EXPIRED", detail: "It was tried for 48 hours." };

/** Bob is sent messages 0 to 3, and the history is what `story` says became of them. */
function rulesBrokenBy(story: (steps) => void, fate = "either") {
  const history = new History();
  const texts = [0, 1, 2, 3].map((n) => {
    const { text, accepted } = history.offer("alice", n, "abc", { bob: fate });
    // The answer to the last never came.
    if (n < 3) accepted();
    return text;
  });
  const arrive = (...numbers) => {
    for (const n of numbers) history.read("bob", { text: texts[n] });
  };
  const bounce = (n, why = SURE) => history.bounce({ original_nonce: `alice~${n}`, recipient: "bob", ...why });
  story({ history, texts, arrive, bounce });
  return check(history.entries).map(({ rule, n }) => `${rule} ${n}`);
}

test.each([
  ["everything arrives", ({ arrive }) => arrive(0, 1, 2, 3)],
  ["one that was never accepted does not arrive", ({ arrive }) => arrive(0, 1, 2)],
  ["one bounces in place of arriving", ({ arrive, bounce }) => [arrive(0, 2), bounce(1)]],
  [
    "one arrives, and bounces with its outcome unknown",
    ({ arrive, bounce }) => [arrive(0, 1, 2), bounce(1, { ...SURE, may_have_arrived: true })],
  ],
])("a history passes when %s", (_name, story) => {
  expect(rulesBrokenBy(story)).toEqual([]);
});

test.each([
  ["lost 1", ({ arrive }) => arrive(0, 2)],
  ["lost 2", ({ arrive }) => arrive(0, 1)],
  ["duplicated 1", ({ arrive }) => arrive(0, 1, 1, 2)],
  ["duplicated 3", ({ arrive }) => arrive(0, 1, 2, 3, 3)],
  ["reordered 1", ({ arrive }) => arrive(0, 2, 1)],
  ["altered 2", ({ arrive, history }) => [arrive(0, 1), history.read("bob", "~alice~2~abd~")]],
  ["invented 9", ({ arrive, history }) => [arrive(0, 1, 2), history.read("bob", "~alice~9~abc~")]],
  ["invented 0", ({ arrive, history, texts }) => [arrive(0, 1, 2), history.read("eve", texts[0])]],
  ["arrived and bounced 1", ({ arrive, bounce }) => [arrive(0, 1, 2), bounce(1)]],
  ["bounced twice 1", ({ arrive, bounce }) => [arrive(0, 2), bounce(1), bounce(1)]],
  [
    "held twice 1",
    ({ arrive, history, texts }) => [
      arrive(0, 1, 2),
      [0, 10].map((from) => history.hold("bob", texts[0], from, from + 10)),
      [0, 9].map((from) => history.hold("bob", texts[1], from, from + 10)),
    ],
  ],
  ["gap 2", ({ arrive, history }) => [arrive(0, 1, 2), [1, 3, 4].map((id) => history.number("mailbox", id))]],
  ["gap 3", ({ arrive, history }) => [arrive(0, 1, 2), [1, 2, 2].map((id) => history.number("mailbox", id))]],
])("a doctored history fails with %s", (violation, story) => {
  expect(rulesBrokenBy(story)).toEqual([violation]);
});

test("a provider cannot pass by bouncing what it should deliver, or delivering what it should bounce", () => {
  const story = ({ arrive, bounce }) => [arrive(0), bounce(1), bounce(2)];
  expect(rulesBrokenBy(story, "arrives")).toEqual(["bounced without cause 1", "bounced without cause 2"]);
  expect(rulesBrokenBy(story, "bounces")).toEqual(["arrived though refused 0"]);
});
