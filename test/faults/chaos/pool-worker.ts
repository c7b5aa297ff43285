/** A worker on the SDK, in a process of its own. It tells its parent when it begins and ends each job. */
import { writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Agent } from "../../../src/client/index.ts";

const [url, token] = process.argv.slice(2);
const say = (what: string, text: unknown) => writeSync(1, `${what} ${Date.now()} ${text}\n`);

process.stdin.on("close", () => process.exit()).resume();
await new Agent({ url, token, retryFor: Infinity, onError() {} }).consume(
  async ({ id, payload: { text } }) => {
    say("began", text);
    await sleep(id % 7 === 0 ? 400 : 5);
    say("ended", text);
  },
  { maxDeliveries: null },
);
