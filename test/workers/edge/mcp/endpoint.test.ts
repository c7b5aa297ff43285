import fc from "fast-check";
import { expect, test } from "vitest";
import { utf8 } from "../../../../src/bytes.ts";
import { requestIdIn } from "../../../../workers/edge/mcp/request-id.ts";
import { alice, cast } from "../../../support/workerd/cast.ts";
import { open } from "../../../support/workerd/index.ts";
import { callText, post, use } from "./calls.ts";

cast("alice");

test.each([
  [undefined, "application/json"],
  ["*/*", "application/json"],
  ["application/json", "application/json"],
  ["application/json, text/event-stream;q=0", "application/json"],
  ["Text/Event-Stream", "text/event-stream"],
  ["application/json, text/event-stream", "text/event-stream"],
])("Accept: %s is answered with %s, a fault too", async (Accept, type) => {
  const send = (raw) => open("POST", "/v1/mcp", { token: alice.token, raw, headers: Accept && { Accept } });
  const answer = await send(callText("read_inbox", "{}"));
  expect([answer.status, answer.headers.get("Content-Type")]).toEqual([200, type]);
  expect(await answer.text()).toContain(alice.address);
  const fault = await send(callText("send", "{,}"));
  expect(fault.headers.get("Content-Type")).toBe(Accept === "Text/Event-Stream" ? type : "application/json");
  expect(await fault.text()).toContain("-32700");
});

test.each(
  [
    ['"payload":{"order":[9007199254740993]}', "INVALID_JSON", "payload.order[0] is an integer"],
    ['"payload":"{\\"order\\":9007199254740993}"', "INVALID_JSON", "payload.order is an integer"],
    ['"text":9007199254740993', "INVALID_JSON", "text is an integer"],
    ['"payload":{"n":1e999}', "INVALID_JSON", "payload.n"],
    ['"text":"\\ud83d"', "INVALID_JSON", "text holds a lone surrogate"],
    [`"payload":{"a":${"[".repeat(20_000)}${"]".repeat(20_000)}}`, "NESTING_TOO_DEEP", "payload.a"],
  ].map((row) => row.toReversed()),
)("%s is a tool error, and nothing is sent", async (detail, error, member) => {
  const result = await use(alice, "send", `{"to":"${alice.address}",${member}}`);
  expect(result).toEqual({ error, detail: expect.stringContaining(detail) });
  expect(await alice.describe()).toMatchObject({ mailbox: { last_id: 0 }, outbox: { messages: 0 } });
});

test.each([
  ["NaN", callText("send", '{"payload":{"id":1,"n":NaN}}'), -32700],
  ["over a megabyte", callText("send", JSON.stringify({ text: "x".repeat(1_100_000) })), -32600],
  ["no jsonrpc member", '{"id":7,"method":"ping"}', -32600],
  ["params that are a string", '{"jsonrpc":"2.0","id":7,"method":"tools/call","params":"x"}', -32600],
  ["arguments that are a list", callText("send", "[1]"), -32602],
  ["an unknown tool", callText("shout", "{}"), -32602],
])("a call with %s gets a JSON-RPC error under its id", async (_what, raw, code) => {
  expect(await post(alice, raw)).toMatchObject({ status: 200, body: { id: 7, error: { code } } });
});

test("an id that a double would change is answered as it was written", async () => {
  const { text } = await post(alice, '{"jsonrpc":"2.0","id":9007199254740993,"method":"ping"}');
  expect(text).toContain('"id":9007199254740993,');
});

test("a body with no id to answer keeps its HTTP error, and so does a wrong token", async () => {
  expect((await post(alice, "hello")).status).toBe(400);
  expect((await post({ token: `${alice.token.slice(0, -4)}AAAA` }, callText("send", "{}"))).status).toBe(401);
});

test("a suspended agent's call is answered with the cause", async () => {
  await alice.change({ status: "suspended" });
  const { status, text } = await post(alice, callText("send", `{"to":"${alice.address}","text":"x"}`));
  expect([status, text]).toEqual([200, expect.stringContaining("AGENT_SUSPENDED")]);
});

test.each(["null", '""', '"{\\"limit\\":1}"'])("arguments may be %s", async (json) => {
  expect(await use(alice, "read_inbox", json)).toMatchObject({ messages: [] });
});

test("params may be null", async () => {
  const { body } = await post(alice, '{"jsonrpc":"2.0","id":1,"method":"tools/list","params":null}');
  const { properties } = body.result.tools.find(({ name }) => name === "read_inbox").inputSchema;
  expect(properties.wait).toMatchObject({ type: "number", minimum: 0, maximum: 55 });
});

test("the id is found wherever it stands, and never inside another member", () => {
  const other = fc.oneof(fc.jsonValue(), fc.constantFrom("id", { id: 1 }, '","id":2,"', "\\"));
  const ids = fc.option(fc.oneof(fc.integer(), fc.string({ unit: "binary" })), { nil: undefined });
  const property = fc.property(other, ids, other, fc.nat(2), (before, id, after, indent) => {
    expect(requestIdIn(utf8(JSON.stringify({ before, id, after }, null, indent)))).toBe(JSON.stringify(id));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
