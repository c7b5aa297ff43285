import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { EventSource } from "eventsource";
import { afterEach, expect, it, vi } from "vitest";
import { cleanUp, onCleanUp } from "../support/process/clean-up.ts";
import { ADMIN_TOKEN, startProvider } from "../support/process/provider.ts";

afterEach(cleanUp);

it("a standard EventSource follows a mailbox through a restart, with no gap and no repeat", async () => {
  const provider = await startProvider();
  const bob = await provider.createAgent("bob@beta.test");
  const { ticket } = await provider.call("POST", "/v1/tickets", bob.token);
  const source = new EventSource(`${provider.url}/v1/stream?ticket=${ticket}`);
  onCleanUp(() => source.close());
  const heard = [];
  source.onmessage = ({ lastEventId, data }) => heard.push([lastEventId, JSON.parse(data).payload.n]);
  for (const n of [1, 2]) await provider.send(bob, bob.address, { n });
  await vi.waitFor(() => expect(heard).toHaveLength(2), 20_000);
  await provider.restart("SIGKILL");
  for (const n of [3, 4]) await provider.send(bob, bob.address, { n });
  await vi.waitFor(() => expect(heard).toEqual([1, 2, 3, 4].map((n) => [String(n), n])), 20_000);
});

it("a stream that is not read fetches no more mail", async () => {
  const provider = await startProvider();
  const bob = await provider.createAgent("bob@beta.test");
  const socket = connect(provider.port, "127.0.0.1");
  onCleanUp(() => socket.destroy());
  socket.write(`GET /v1/stream HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer ${bob.token}\r\n\r\n`);
  await once(socket, "readable");
  for (let n = 0; n < 60; n++) await provider.send(bob, bob.address, { filler: "x".repeat(1_000_000) });
  await sleep(1000);
  // What was fetched before the token is revoked still arrives, and so shows how far the provider ran ahead.
  await provider.call("POST", "/v1/domains/beta.test/agents/bob/tokens", ADMIN_TOKEN, { revoke_others: true });
  let text = "";
  for await (const chunk of socket) {
    text += chunk;
    if (text.slice(-400).includes("UNAUTHORIZED")) break;
  }
  expect(text.match(/^id: /gm).length).toBeLessThan(30);
});
