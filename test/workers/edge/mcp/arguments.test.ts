import fc from "fast-check";
import { expect, test } from "vitest";
import { Refusal } from "../../../../src/errors.ts";
import { readArguments } from "../../../../workers/edge/mcp/arguments.ts";
import { TOOLS } from "../../../../workers/edge/mcp/tools.ts";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import { quiet } from "../../../support/workerd/index.ts";
import { post, use } from "./calls.ts";

cast("alice", "bob");

function read(name, given) {
  const { input, rearrange } = TOOLS.find((tool) => tool.name === name);
  return readArguments(input, rearrange?.(given) ?? given);
}

const to = "a@x.test";
const USUAL = { wait: 0 };

test.each([
  ["send", { to, text: "x", payload: null, cc: null, nonce: null }, { to, text: "x" }],
  ["send", { to, text: "None", payload: "", cc: ["null"], nonce: "" }, { to, text: "None" }],
  ["send", { to, text: "", nonce: "None" }, { to, text: "", nonce: "None" }],
  [
    "subscribe",
    { publisher: to, event_types: ["none"], subscription_id: "none" },
    { publisher: to, event_types: ["none"], subscription_id: "none" },
  ],
  ["subscribe", { publisher: to, event_types: "None", subscription_id: "", ttl: "null" }, { publisher: to }],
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
  ["acknowledge", { ids: 5 }, { ids: [5] }],
  ["acknowledge", { ids: "3, 4" }, { ids: [3, 4] }],
  ["acknowledge", { ids: '["3"]' }, { ids: [3] }],
  ["reply", { id: "2", error: "False" }, { id: 2, error: false }],
  ["reply", { id: 2, error: "true" }, { id: 2, error: true }],
  ["subscribe", { publisher: to, event_types: "a, b" }, { publisher: to, event_types: ["a", "b"] }],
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

test.each(['{"n":1.10}', '{"id":9007199254740993}', "[1]", "None", "", null])(
  "an event's data of %j is kept",
  (data) => {
    expect(read("publish", { event_type: "e", data })).toEqual({ event_type: "e", data });
  },
);

test.each([
  ["subscribe", { publisher: to }, "event_types", 32],
  ["send", { to }, "cc", 50],
])("%s states the length of its list, and checks that first", async (name, rest, list, most) => {
  const result = await use(alice, name, { ...rest, [list]: Array(200_000).fill(0) });
  expect(result).toEqual({ error: "INVALID_REQUEST", detail: expect.stringMatching(`^${list}: Too big.*${most}`) });
  const { body } = await post(alice, '{"jsonrpc":"2.0","id":1,"method":"tools/list"}');
  const { properties, required } = body.result.tools.find((tool) => tool.name === name).inputSchema;
  expect([properties[list], required]).toMatchObject([{ type: "array", maxItems: most }, Object.keys(rest)]);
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

test("an empty text beside a payload is its body", async () => {
  await use(alice, "send", { to: bob.address, text: "", payload: { a: 1 } });
  await quiet();
  expect((await bob.inbox())[0].payload).toEqual({ a: 1, body: "" });
});
