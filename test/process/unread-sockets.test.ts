/** Only a real connection can stop reading. */
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, it } from "vitest";
import { WebSocket } from "ws";
import { onCleanUp } from "../support/process/clean-up.ts";
import { PATIENCE } from "../support/process/programs.ts";
import { startProvider } from "../support/process/provider.ts";

const MESSAGES = 50;
const filler = "x".repeat(1_000_000);

let provider;
beforeAll(async () => {
  provider = await startProvider();
});

async function deafSocket(path, headers = {}) {
  const socket = new WebSocket(provider.url.replace("http", "ws") + path, { headers, perMessageDeflate: false });
  onCleanUp(() => socket.terminate());
  const heard = { frames: [], closed: undefined };
  socket.on("message", (data) => heard.frames.push({ ...JSON.parse(data), envelope: null, filler: null }));
  socket.on("close", (code) => Object.assign(heard, { closed: code }));
  await once(socket, "open");
  socket.pause();
  return { socket, heard };
}

it("an agent's socket that confirms what it has not read is closed", async () => {
  const bob = await provider.createAgent("bob@beta.test");
  const { socket, heard } = await deafSocket("/v1/socket", { Authorization: `Bearer ${bob.token}` });
  for (let id = 1; id <= MESSAGES; id++) {
    await provider.send(bob, bob.address, { filler });
    socket.send(JSON.stringify({ type: "received", through: id - 1 }));
  }
  socket.resume();
  await expect.poll(() => heard.closed, PATIENCE).toBe(1013);
  expect(heard.frames.filter(({ type }) => type === "message").length).toBeLessThan(MESSAGES);
  expect((await provider.call("GET", "/v1/agent", bob.token)).mailbox.unread).toBe(MESSAGES);
});

it("a room sends no more to a socket that does not read, and goes on once it does", async () => {
  const { token } = await provider.call("POST", "/acp/new", "");
  const { socket, heard } = await deafSocket(`/acp/${token}/ws?after_seq=0`);
  for (let n = 0; n < MESSAGES; n++) await provider.call("POST", `/acp/${token}/send`, "", { n, filler });
  // The answer is sent at once, so its place shows how far the room had run ahead.
  await sleep(1500);
  socket.send(JSON.stringify({ type: "acp.ping" }));
  await sleep(500);
  socket.resume();
  await expect.poll(() => heard.frames.length, PATIENCE).toBe(MESSAGES + 1);
  expect(heard.frames.findIndex(({ type }) => type === "acp.pong")).toBeLessThan(MESSAGES / 2);
  expect(heard.frames.flatMap(({ n }) => n ?? [])).toEqual([...Array(MESSAGES).keys()]);
});

it("a room closes a socket that asks without reading the answers", async () => {
  const { token } = await provider.call("POST", "/acp/new", "");
  const { socket, heard } = await deafSocket(`/acp/${token}/ws`);
  const ping = JSON.stringify({ type: "acp.ping", nonce: filler });
  for (let n = 0; n < MESSAGES; n++) await new Promise((sent) => socket.send(ping, sent));
  socket.resume();
  await expect.poll(() => heard.closed, PATIENCE).toBe(1013);
});
