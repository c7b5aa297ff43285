import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { startProvider } from "../../support/process/provider.ts";
import { startBareWorker } from "../floor/start.ts";
import { post, requestsPerSecond } from "../load.ts";
import type { Contender, Scenario } from "../scenario.ts";

const SENDS_PER_ROUND = 5000;
/** Brings a message to about 600 bytes. */
const PARTS = [{ type: "text", content: "x".repeat(420) }];

export const room: Scenario = {
  title: "ACP sends a second, into one room",
  target: 0.6,

  async setUp() {
    const provider = await startProvider({ args: ["--no-rate-limits"] });
    const { token } = (await provider.request("POST", "/acp/new")).body;
    const floor = await startBareWorker(join(import.meta.dirname, "../room-floor"));
    const envelope = { type: "acp.message", ts: new Date().toISOString(), from: "bench", role: "user", parts: PARTS };
    const send = () => post(`/acp/${token}/send`, { ...envelope, message_id: randomUUID() });

    function contender(name: string, port: number, countStored: () => Promise<number>): Contender {
      let sent = 0;
      return {
        name,
        measure() {
          sent += SENDS_PER_ROUND;
          return requestsPerSecond(port, Array.from({ length: SENDS_PER_ROUND }, send), 200);
        },
        verify: async () => assert.equal(await countStored(), sent, `${name} did not store each message once.`),
      };
    }
    return [
      contender(
        "Agentpost",
        provider.port,
        async () => (await provider.request("GET", `/acp/${token}`)).body.server_seq,
      ),
      contender("floor", floor.port, () => floor.count(token)),
    ];
  },
};
