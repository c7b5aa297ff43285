import { readFileSync, writeFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { EventSource } from "eventsource";
import { afterEach, expect, test } from "vitest";
import { cleanUp, onCleanUp } from "../support/process/clean-up.ts";
import { ADMIN_TOKEN, startProvider } from "../support/process/provider.ts";

const [SENDERS, EACH] = [16, 625];
const TOTAL = SENDERS * EACH;

afterEach(cleanUp);

function client(provider) {
  const agent = new Agent({ keepAlive: true });
  onCleanUp(() => agent.destroy());
  return (path, body) =>
    new Promise((resolve, reject) => {
      const options = { agent, family: 4, method: body ? "POST" : "GET" };
      request(provider.url + path, options, (answer) => resolve(json(answer)))
        .on("error", reject)
        .end(body && JSON.stringify(body));
    });
}

function follow(url, count) {
  const source = new EventSource(url);
  onCleanUp(() => source.close());
  const events = [];
  return new Promise((resolve) => {
    source.onmessage = ({ data }) => events.push(JSON.parse(data)) === count && resolve(events);
  });
}

test("16 senders write 10,000 messages into a room, and every kind of reader sees each once, in order", async () => {
  const provider = await startProvider();
  const call = client(provider);
  const room = `/acp/${(await call("/acp/new", {})).token}`;
  async function pollBy(cursorOf) {
    const seen = [];
    while (seen.length < TOTAL) {
      const { messages } = await call(`${room}/poll?limit=200&${cursorOf(seen.at(-1))}`);
      seen.push(...messages);
      if (messages.length < 200) await sleep(20);
    }
    expect((await call(`${room}/poll?${cursorOf(seen.at(-1))}`)).count).toBe(0);
    return seen;
  }
  const acknowledged = [];
  async function sendAll(_, sender) {
    for (let n = 0; n < EACH; n++)
      acknowledged[(await call(`${room}/send`, { tag: `${sender}/${n}` })).seq - 1] = `${sender}/${n}`;
  }
  const [bySince, byId, streamed] = await Promise.all([
    pollBy((last) => `since=${last?.ts ?? 0}.0`),
    pollBy((last) => `after_id=${last?.id ?? ""}`),
    follow(`${provider.url}${room}/stream`, TOTAL),
    ...Array.from({ length: SENDERS }, sendAll),
  ]);
  expect(new Set(acknowledged).size).toBe(TOTAL);
  for (const seen of [bySince, byId, streamed.map(({ message }) => message)]) {
    expect(seen.map(({ tag }) => tag)).toEqual(acknowledged);
  }
}, 240_000);

test("a room's log and a node's seq go on after kill -9, and a stream resumes by itself", async () => {
  const provider = await startProvider();
  const call = client(provider);
  const { token, link } = await call("/acp/new", {});
  const { url } = await provider.call("POST", "/v1/acp", (await provider.createAgent("bot@alpha.test")).token);
  const node = new URL(url).pathname;
  await call(`${node}/peers/connect`, { link });
  const events = follow(`${url}/stream?since=0`, 3);
  await call(`/acp/${token}/send`, { message_id: "before", text: "1" });
  await call(`${node}/recv?wait=30&ack=false`);
  await provider.restart("SIGKILL");
  expect(
    (await provider.request("POST", `/acp/${token}/send`, { body: { message_id: "after", text: "2" } })).body.seq,
  ).toBe(3);
  expect((await events).map(({ seq, message_id }) => [seq, message_id])).toEqual([
    [1, undefined],
    [2, "before"],
    [3, "after"],
  ]);
}, 120_000);

test("a node keeps its keys through a change of the master secret", async () => {
  const provider = await startProvider();
  const bot = await provider.createAgent("bot@alpha.test");
  const reader = await provider.createAgent("reader@alpha.test");
  const { url } = await provider.call("POST", "/v1/acp", bot.token, { hmac_secret: "shared" });
  const { public_key } = await provider.call("GET", "/v1/acp", bot.token);
  const file = join(provider.data, "secrets.json");
  const old = JSON.parse(readFileSync(file, "utf8")).master_secret;
  writeFileSync(file, JSON.stringify({ master_secret: "n".repeat(64) }));
  async function resealWith(previous) {
    await provider.restartWith({ AGENTPOST_PREVIOUS_MASTER_SECRET: previous });
    return provider.call("POST", "/v1/reseal", ADMIN_TOKEN);
  }
  expect((await resealWith(undefined)).failed.at(-1).detail).toContain("The ACP node of bot");
  // Two of the tenant's, and two of the node's.
  expect(await resealWith(old)).toMatchObject({ resealed: 4, failed: [], next: null });
  expect(await resealWith(undefined)).toMatchObject({ resealed: 0, failed: [] });
  await client(provider)(`${new URL(url).pathname}/send`, { role: "user", text: "x", peer_id: reader.address });
  expect((await provider.read(reader, 1)).messages[0].payload.identity.public_key).toBe(public_key);
}, 120_000);
