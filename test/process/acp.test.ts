import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { client, follow } from "../support/process/acp-client.ts";
import { cleanUp } from "../support/process/clean-up.ts";
import { ADMIN_TOKEN, startProvider } from "../support/process/provider.ts";

afterEach(cleanUp);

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
