import { expect, test } from "vitest";
import { Agent } from "../../../src/client/index.ts";

const plain = { from: "a@x.test", to: "b@x.test", type: "message", nonce: "n", timestamp: 1, payload: {} };
const nulls = { cc: null, in_reply_to: null, task_id: null, context_id: null, routing: null };

/** A provider whose mailbox holds one message. */
function holding(message) {
  const posted = [];
  const fetch = async (url, { method, body, signal }) => {
    const { pathname, searchParams } = new URL(url);
    const forEver = () => new Promise((_, fail) => signal.addEventListener("abort", fail));
    if (pathname === "/v1/leases") {
      return JSON.parse(body).wait ? forEver() : Response.json({ messages: [{ id: 1, meta: {}, envelope: message }] });
    }
    if (method === "POST") posted.push(JSON.parse(body));
    if (!pathname.endsWith("/messages")) return Response.json({ mailbox: { last_id: 1, acknowledged: 0 } });
    if (searchParams.get("after_id") === "1") await forEver();
    return Response.json({ messages: [message], meta: [{ id: 1 }], last_id: 1, missed: 0 });
  };
  return { posted, agent: new Agent({ token: "t", fetch }) };
}

test("a field that was signed as null is absent", async () => {
  const [message] = await Array.fromAsync(holding({ ...plain, ...nulls }).agent.inbox({ follow: false }));
  expect([message.nonce, Object.keys(nulls).filter((name) => name in message)]).toEqual(["n", []]);
});

test("a request with null for its params and timeout is served", async () => {
  const payload = { action: "echo", params: null, timeout: null };
  const { agent, posted } = holding({ ...plain, ...nulls, type: "request", payload });
  const stop = new AbortController();
  const serving = agent.serve({ echo: ({ params }) => params }, { signal: stop.signal });
  await expect.poll(() => posted[0]?.payload).toEqual({ status: "success", data: {} });
  stop.abort();
  await serving;
});

test.each([
  [null, []],
  ["", []],
  ["yes", [{ ids: [1] }]],
  [undefined, [{ ids: [1] }]],
])("inbox with acknowledge: %j acknowledges %j", async (acknowledge, expected) => {
  const { agent, posted } = holding(plain);
  await Array.fromAsync(agent.inbox({ follow: false, acknowledge }));
  expect(posted).toEqual(expected);
});
