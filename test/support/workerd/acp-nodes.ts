import { expect } from "vitest";
import { call, createAgent, eventually, quiet, request } from "./index.ts";
import { openStream } from "./rooms.ts";

/** Gives an agent a node, or makes an agent with one. */
export async function createNode(agent = undefined, settings = {}) {
  agent ??= await createAgent();
  const { id, url } = await call("POST", "/v1/acp", agent.token, settings);
  const base = new URL(url).pathname;
  const node = {
    agent,
    base,
    urlId: id,
    address: agent.address,
    stub: () => agent.stub(),
    request: (method, path, body) => request(method, base + path, { body }),
    get: (path) => call("GET", base + path),
    post: (path, body) => call("POST", base + path, undefined, body),
    patchCard: (body) => call("PATCH", `${base}/.well-known/acp.json`, undefined, body),
    connect: (to, more) =>
      node.post("/peers/connect", {
        link: typeof to === "string" ? `atp:${to}` : (to.link ?? `atp:${to.address}`),
        ...more,
      }),
    stream: (path = "/stream", headers) => openStream(base + path, headers),
    async send(text, more) {
      const answer = await node.post("/message:send", { role: "user", text, ...more });
      await quiet();
      return answer;
    },
    async receive(count) {
      const messages = [];
      await eventually(async () => {
        messages.push(...(await node.get("/message:recv?limit=1000")).messages);
        expect(messages.length).toBeGreaterThanOrEqual(count);
      });
      return messages;
    },
    /** Every event so far. */
    async events() {
      const { event_seq } = await node.get("/status");
      const stream = await node.stream("/stream?since=0");
      const events = await stream.take(event_seq + 1);
      await stream.close();
      return events.slice(1).map(({ data }) => data);
    },
    /** A task's events, each as its state or else its type. */
    story: async (task) => (await node.events()).filter((e) => e.task_id === task).map((e) => e.state ?? e.type),
    reaches: (task, status) => eventually(async () => expect((await node.get(`/tasks/${task}`)).status).toBe(status)),
    update: (task, body) => call("PUT", `${base}/tasks/${task}`, undefined, body),
  };
  return node;
}

/** Two nodes in two tenants, each the other's only peer. */
export async function createPair(settingsA = {}, settingsB = {}) {
  const [a, b] = [await createNode(undefined, settingsA), await createNode(undefined, settingsB)];
  await a.connect(b);
  await eventually(async () => expect((await a.get("/peer/peer_001")).agent_card).not.toBeNull());
  await quiet();
  return [a, b];
}
