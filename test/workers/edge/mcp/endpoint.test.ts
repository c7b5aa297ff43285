import fc from "fast-check";
import { expect, test } from "vitest";
import { utf8 } from "../../../../src/bytes.ts";
import { requestIdsIn } from "../../../../workers/edge/mcp/request-id.ts";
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

test("null is absent at any depth of a call, but not inside a tool's arguments", async () => {
  const clientInfo = { name: "x", version: "1", title: null, icons: [{ src: "https://x.test/i", sizes: null }] };
  const params = {
    protocolVersion: "2025-06-18",
    capabilities: { roots: { listChanged: null }, sampling: null },
    clientInfo,
  };
  const { body } = await post(alice, JSON.stringify({ jsonrpc: "2.0", id: 1, method: "initialize", params }));
  expect(body.result.serverInfo.name).toBe("agentpost");
  await use(alice, "send", { to: alice.address, payload: { a: null } });
  expect((await use(alice, "read_inbox", { wait: 5 })).messages[0].untrusted_content.payload).toEqual({ a: null });
});

test("a call whose id is null gets an error, and a notification does not", async () => {
  const call = callText("send", `{"to":"${alice.address}","text":"x"}`).replace('"id":7', '"id":null');
  expect(await post(alice, call)).toMatchObject({ status: 200, body: { id: null, error: { code: -32600 } } });
  expect((await post(alice, '{"jsonrpc":"2.0","id":null,"method":"notifications/initialized"}')).status).toBe(202);
});

test.each([
  ['{"jsonrpc":"2.0","id":"b","method":5}', -32600],
  ['{"jsonrpc":"2.0","id":"b","method":NaN}', -32700],
])("a batch with %s runs nothing, and each call gets the error", async (bad, code) => {
  const answer = await post(alice, `[${callText("send", `{"to":"${alice.address}","text":"x"}`)},${bad}]`);
  expect(answer).toMatchObject({ status: 200, body: [7, "b"].map((id) => ({ id, error: { code } })) });
  expect(await alice.describe()).toMatchObject({ mailbox: { last_id: 0 }, outbox: { messages: 0 } });
});

test("a plain call is answered whatever its Content-Encoding", async () => {
  const headers = { "Content-Encoding": "br" };
  const answer = await open("POST", "/v1/mcp", { token: alice.token, raw: callText("read_inbox", "{}"), headers });
  expect(await answer.text()).toContain(alice.address);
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
    const call = { before, id, after };
    const idsOf = (body) => requestIdsIn(utf8(JSON.stringify(body, null, indent))).ids;
    const found = id === undefined ? [] : [JSON.stringify(id)];
    expect([idsOf(call), idsOf([call, call])]).toEqual([found, [...found, ...found]]);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
