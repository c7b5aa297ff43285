import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import { json } from "node:stream/consumers";
import { WebSocket } from "ws";
import { answerWith } from "../../support/muacp-device.ts";
import { onCleanUp } from "../../support/process/clean-up.ts";
import { createDevice } from "../../support/process/devices.ts";
import { type Agent, ATP, startProvider } from "../../support/process/provider.ts";
import type { Contender, Scenario } from "../scenario.ts";

const ASKS_PER_ROUND = 200;

/** An agent that responds over its WebSocket and acknowledges, which is the quickest that an agent can be. */
async function startResponder(port: number, { token }: Agent) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/v1/socket`, { headers: { authorization: `Bearer ${token}` } });
  onCleanUp(() => socket.terminate());
  const heard = [];
  socket.on("message", (frame) => {
    const { type, id, envelope } = JSON.parse(frame);
    if (type !== "message") return;
    heard.push(id);
    const payload = { status: "success", data: { n: envelope.payload.n } };
    socket.send(
      JSON.stringify({
        type: "send",
        message: { to: envelope.from, type: "response", in_reply_to: envelope.nonce, payload },
      }),
    );
    socket.send(JSON.stringify({ type: "ack", through: id }));
  });
  await once(socket, "open");
  return heard;
}

export const bridge: Scenario = {
  title: "requests answered a second, one at a time, by a device and by a local agent",
  target: 0.5,

  async setUp() {
    const provider = await startProvider({ args: ["--no-rate-limits"] });
    const [alice, bob] = [await provider.createAgent("alice@alpha.test"), await provider.createAgent("bob@alpha.test")];
    const device = await createDevice(provider, "meter@alpha.test");
    device.onMessage = ({ body }) => answerWith({ n: body.n });
    await device.connect();
    const agent = new http.Agent({ keepAlive: true });
    onCleanUp(() => agent.destroy());
    const options = { method: "POST", agent, headers: { authorization: `Bearer ${alice.token}` } };

    function contender(name: string, to: string, heard: unknown[]): Contender {
      let asked = 0;
      return {
        name,
        async measure() {
          const start = performance.now();
          for (const end = asked + ASKS_PER_ROUND; asked < end; asked++) {
            const request = http.request(`http://127.0.0.1:${provider.port}${ATP}/message?wait=30`, options);
            const body = JSON.stringify({ to, type: "request", payload: { action: "read", n: asked } });
            const [response] = await once(request.end(body), "response");
            assert.deepEqual((await json(response)).payload, { status: "success", data: { n: asked } });
          }
          return (ASKS_PER_ROUND * 1000) / (performance.now() - start);
        },
        verify: async () => assert.equal(heard.length, asked, `The ${name} was not asked each question once.`),
      };
    }
    return [
      contender("device", device.address, device.heard),
      contender("agent", bob.address, await startResponder(provider.port, bob)),
    ];
  },
};
