import fc from "fast-check";
import { expect, test } from "vitest";
import { Refusal } from "../../../../src/errors.ts";
import { readArguments } from "../../../../workers/edge/mcp/arguments.ts";
import { TOOLS } from "../../../../workers/edge/mcp/tools.ts";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import { quiet } from "../../../support/workerd/index.ts";
import { use } from "./calls.ts";

cast("alice", "bob");

function read(name, given) {
  const { input, rearrange } = TOOLS.find((tool) => tool.name === name);
  return readArguments(input, rearrange?.(given) ?? given);
}

const to = "a@x.test";
const USUAL = { limit: 20, wait: 0, max_characters: 20_000 };

test.each([
  ["send", { to, text: "x", payload: null, cc: null, nonce: null }, { to, text: "x" }],
  ["send", { to, text: "None", payload: "", cc: ["null"], nonce: "null" }, { to, text: "None" }],
  ["send", { to: ` ${to} `, text: 42, nonce: 17 }, { to, text: "42", nonce: "17" }],
  [
    "send",
    { to, text: '{"a":1}', payload: '{"a":"1","b":null}' },
    { to, text: '{"a":1}', payload: { a: "1", b: null } },
  ],
  ["send", { to, cc: "b@x.test" }, { to, cc: ["b@x.test"] }],
  ["send", { to, cc: '["b@x.test"]' }, { to, cc: ["b@x.test"] }],
  ["send", { to: [to, "b@x.test"], cc: "c@x.test" }, { to, cc: ["b@x.test", "c@x.test"] }],
  ["send", { to: `${to}, b@x.test`, cc: "" }, { to, cc: ["b@x.test"] }],
  ["ask", { to: [to], wait: "600", timeout: "1.5" }, { to, wait: 55, timeout: 1.5 }],
  ["read_inbox", { after_id: null, limit: "", wait: "None", max_characters: null }, USUAL],
  ["read_inbox", { afterId: "3", limit: 1000 }, { ...USUAL, after_id: 3, limit: 100 }],
  ["reply", { id: "2", error: "False" }, { id: 2, error: false }],
  ["reply", { id: 2, error: "true" }, { id: 2, error: true }],
  ["subscribe", { publisher: to, event_types: "a, b" }, { publisher: to, event_types: ["a", "b"] }],
  ["publish", { event_type: "e", data: '{"n":2}' }, { event_type: "e", data: { n: 2 } }],
  ["publish", { event_type: "e", data: "[sic] 2" }, { event_type: "e", data: "[sic] 2" }],
])("%s reads %j", (name, given, expected) => {
  expect(read(name, given)).toEqual(expected);
});

test.each([
  ["send", { to: null }, "to: Missing"],
  ["send", { to, body: "x" }, 'There is no argument "body". There are: to, text, payload, cc, nonce.'],
  ["send", { to, payload: "{'a': 1}" }, "payload: "],
  ["ask", { to: [to, to] }, "to: "],
  ["acknowledge", { through: "" }, "through: "],
  ["acknowledge", { through: true }, "through: "],
  ["acknowledge", { through: "1,000" }, "through: "],
  ["reply", { id: 1, error: "It broke" }, "error: "],
  ["read_inbox", { after_id: 1, afterId: 2 }, "after_id is given twice"],
])("%s refuses %j", (name, given, detail) => {
  expect(() => read(name, given)).toThrow(detail);
});

test("any arguments are read or refused, and a payload's JSON text is read as the payload", () => {
  const names = fc.constantFrom("to", "cc", "text", "payload", "id", "error", "wait", "data", "__proto__");
  const anything = fc.property(fc.constantFrom(...TOOLS), fc.dictionary(names, fc.jsonValue()), ({ name }, given) => {
    try {
      read(name, given);
    } catch (error) {
      expect(error).toBeInstanceOf(Refusal);
    }
  });
  fc.assert(anything, { seed: 1, numRuns: 200 });
  const asText = fc.property(fc.jsonValue({ maxDepth: 3 }), (value) => {
    const payload = JSON.stringify({ value });
    expect(JSON.stringify(read("send", { to, payload }).payload)).toBe(payload);
  });
  fc.assert(asText, { seed: 1, numRuns: 100 });
});

test("an empty text does not replace the payload's body", async () => {
  await use(alice, "send", { to: bob.address, text: "", payload: { body: "Hello" } });
  await quiet();
  expect((await bob.inbox())[0].payload).toEqual({ body: "Hello" });
});
