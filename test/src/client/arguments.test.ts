import { expect, test } from "vitest";
import { Admin, Agent, AgentpostError, generateEncryptionKey, publicKeyOf } from "../../../src/client/index.ts";

const to = "a@x.test";

function connected() {
  const bodies = [];
  const fetch = async (_url, { body }) => {
    bodies.push(JSON.parse(body));
    return Response.json({ status: "accepted" }, { status: 202 });
  };
  return { bodies, agent: new Agent({ token: "t", fetch }), admin: new Admin({ token: "t", fetch }) };
}

test.each([
  [[to], null, { to }],
  [[to, "b@x.test"], { cc: ["c@x.test"] }, { to, cc: ["b@x.test", "c@x.test"] }],
  [to, { cc: "b@x.test", nonce: null, taskId: null, signal: null, seal: null }, { to, cc: ["b@x.test"] }],
])("send(%j, {}, %j) is one message", async (recipients, options, expected) => {
  const { agent, bodies } = connected();
  const { nonce } = await agent.send(recipients, {}, options);
  expect(bodies).toEqual([{ ...expected, type: "message", nonce: expect.any(String), payload: {} }]);
  expect(bodies[0].nonce).toBe(nonce);
});

test.each([
  ["to is an empty list", ({ agent }) => agent.send([], {})],
  ["to[1] must be a string", ({ agent }) => agent.send([to, 5], {})],
  ["to must be a string", ({ agent }) => agent.send({ to })],
  ["payload must be a JSON object", ({ agent }) => agent.send([to, to])],
  ["not a string", ({ agent }) => agent.send(to, "Hello")],
  ["not a list", ({ agent }) => agent.send(to, [1], { seal: true })],
  ["payload is of type Map", ({ agent }) => agent.send(to, new Map(), { seal: true })],
  ["A seal is for one recipient", ({ agent }) => agent.send([to, to], {}, { seal: true })],
  ["seal must be a JWK", ({ agent }) => agent.send(to, {}, { seal: "false" })],
  ["The options must be an object", ({ agent }) => agent.send(to, {}, "nonce")],
  ["signal must be an AbortSignal", ({ agent }) => agent.send(to, {}, { signal: new AbortController() })],
  ["Give the signal as { signal }", ({ agent }) => agent.inbox(new AbortController().signal).next()],
  ["A request has one recipient", ({ agent }) => agent.request([to, to], "add")],
  ["action must be a string", ({ agent }) => agent.request(to, { a: 1 })],
  ["params must be an object", ({ agent }) => agent.request(to, "add", "1")],
  ["payload.params.ids is of type Set", ({ agent }) => agent.request(to, "add", { ids: new Set() })],
  ["timeout must be above 0", ({ agent }) => agent.request(to, "add", {}, { timeout: "30s" })],
  ["data.file is of type Blob", ({ agent }) => agent.publish("e", { file: new Blob([]) })],
  ["eventType must be a string", ({ agent }) => agent.publish({})],
  ["filter is of type Map", ({ agent }) => agent.subscribe(to, { filter: new Map() })],
  ["eventTypes[0] must be a string", ({ agent }) => agent.subscribe(to, { eventTypes: [1] })],
  ["id must be a string", ({ agent }) => agent.unsubscribe(to)],
  ["nonce must be a string", ({ agent }) => agent.sent({ nonce: "n" })],
  ["handlers must be an object", ({ agent }) => agent.serve()],
  ["handlers must be a plain object", ({ agent }) => agent.serve(new Map())],
  ["concurrency must be 1 or more", ({ agent }) => agent.serve({}, { concurrency: Infinity })],
  ["follow must be true or false", ({ agent }) => agent.inbox({ follow: "false" }).next()],
  ["The address must be a string", ({ agent }) => agent.lookUpKey()],
  ["The token is missing", () => new Agent()],
  ["token must be a string, not a Promise", () => new Agent({ token: Promise.resolve("t") })],
  ["keys[0] must be a JWK", () => new Agent({ token: "t", keys: [generateEncryptionKey()] })],
  ["onError must be a function", () => new Agent({ token: "t", onError: console })],
  ["The curve must be", () => generateEncryptionKey("RSA")],
  ["The key must be a JWK", () => publicKeyOf(undefined)],
  ["domain must be a string", ({ admin }) => admin.createAgent({ name: "bot" })],
])("%s, before anything is sent", async (message, call) => {
  const client = connected();
  const error = await (async () => call(client))().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(AgentpostError);
  expect([error.message, client.bodies]).toEqual([expect.stringContaining(message), []]);
});
