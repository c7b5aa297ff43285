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
  ["payload is of type Map", ({ agent }) => agent.send(to, new Map([[1, 2]]))],
  ["A seal is for one recipient", ({ agent }) => agent.send([to, to], {}, { seal: true })],
  ["seal must be a JWK", ({ agent }) => agent.send(to, {}, { seal: "false" })],
  ["signal must be an AbortSignal", ({ agent }) => agent.send(to, {}, { signal: new AbortController() })],
  ["A request has one recipient", ({ agent }) => agent.request([to, to], "add")],
  ["payload.params.ids is of type Set", ({ agent }) => agent.request(to, "add", { ids: new Set([1]) })],
  ["timeout must be above 0", ({ agent }) => agent.request(to, "add", {}, { timeout: "30s" })],
  ["data.file is of type Blob", ({ agent }) => agent.publish("e", { file: new Blob([]) })],
  ["filter is of type Map", ({ agent }) => agent.subscribe(to, { filter: new Map([[1, 2]]) })],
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

test.each([false, 0, "x", new AbortController().signal, { signal: false }])(
  "%o may stand for the options",
  async (options) => {
    const { agent, bodies } = connected();
    await agent.send(to, {}, options);
    expect(bodies).toHaveLength(1);
  },
);

test.each([
  { onError: false, onRetry: false, keys: false },
  { keys: [undefined] },
  { retryFor: Number.NaN },
  { retryFor: -1 },
])("a client with %o sends", async (options) => {
  const agent = new Agent({ token: "t", fetch: async () => Response.json({}), ...options });
  await expect(agent.send(to, {})).resolves.toHaveProperty("nonce");
});

test("onRetry is called as a method of the options, and may be false", async () => {
  let calls = 0;
  const fetch = async () => (calls++ % 2 ? Response.json({}) : Promise.reject(new Error("down")));
  const options = {
    token: "t",
    fetch,
    retries: 0,
    onRetry() {
      this.retries++;
    },
  };
  await new Agent(options).describe();
  await new Agent({ ...options, onRetry: false }).describe();
  expect([options.retries, calls]).toEqual([1, 4]);
});

test("toJSON runs once, for a payload and for an id", async () => {
  const { agent, bodies } = connected();
  let n = 0;
  await agent.send(to, { toJSON: () => ({ n: ++n }) }, { taskId: { toJSON: () => "t" } });
  expect(bodies).toMatchObject([{ payload: { n: 1 }, task_id: "t" }]);
});

test("sent takes a number, and can be given to map", async () => {
  const agent = new Agent({ token: "t", fetch: async (url) => Response.json({ path: new URL(url).pathname }) });
  expect(await Promise.all(["n", 42].map(agent.sent, agent))).toEqual([
    { path: "/v1/sent/n" },
    { path: "/v1/sent/42" },
  ]);
});

test("a request's params are for its recipient to judge", async () => {
  const fetch = async (_url, { body }) =>
    Response.json({ type: "response", payload: { status: "success", data: JSON.parse(body).payload.params } });
  expect(await new Agent({ token: "t", fetch }).request(to, "echo", "hello")).toBe("hello");
});
