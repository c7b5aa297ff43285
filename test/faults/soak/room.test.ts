import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, expect, test } from "vitest";
import { client, follow } from "../../support/process/acp-client.ts";
import { cleanUp } from "../../support/process/clean-up.ts";
import { startProvider } from "../../support/process/provider.ts";

const [SENDERS, EACH] = [16, 625];
const TOTAL = SENDERS * EACH;

afterEach(cleanUp);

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
