import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, expect, test } from "vitest";
import { toHex } from "../../src/bytes.ts";
import { isRequest, isResponse } from "../../src/coap/message.ts";
import { oscoreOptionOf } from "../../src/coap/oscore/option.ts";
import { decodeFrame } from "../../src/coap/websocket.ts";
import { SUCCESS } from "../../src/muacp/message.ts";
import { cleanUp } from "../support/process/clean-up.ts";
import { createDevice } from "../support/process/devices.ts";
import { ATP, startProvider } from "../support/process/provider.ts";

afterEach(cleanUp);

const NUMBERS = Array.from({ length: 100 }, (_, n) => n);
const KILL_EVERY = 35;

/** Notes the nonce of everything that the bridge encrypts, and keeps every request that the device has sent. */
function tap(device) {
  const wire = { nonces: [], requests: [] };
  const byToken = new Map();
  const { dial } = device;
  device.dial = async () => {
    const socket = await dial();
    const send = socket.send.bind(socket);
    socket.send = (frame) => {
      const message = decodeFrame(frame);
      if (isRequest(message)) {
        byToken.set(toHex(message.token), toHex(oscoreOptionOf(message).partialIv));
        wire.requests.push(message);
      }
      send(frame);
    };
    return socket.on("message", (frame) => {
      const message = decodeFrame(frame);
      if (!isRequest(message) && !isResponse(message)) return;
      const { partialIv } = oscoreOptionOf(message);
      wire.nonces.push(partialIv ? `bridge ${toHex(partialIv)}` : `device ${byToken.get(toHex(message.token))}`);
    });
  };
  return wire;
}

test("killed in mid-exchange, the provider repeats no OSCORE nonce and loses no QoS 1 message", {
  timeout: 240_000,
}, async () => {
  const provider = await startProvider({ args: ["--no-rate-limits"] });
  const alice = await provider.createAgent("alice@alpha.test");
  const device = await createDevice(provider, "meter@alpha.test", { default_peer: alice.address });
  const wire = tap(device);
  await provider.call(
    "POST",
    `${ATP}/batch`,
    alice.token,
    NUMBERS.map((n) => ({ to: device.address, payload: { n } })),
  );
  const unanswered = NUMBERS.map((n) => device.compose("TELL", { n }));
  const arrived = new Set();
  let steps = 0;
  let kills = 0;
  // SIGKILL goes to the command, whose watchdog then kills workerd: somewhere in the next few exchanges.
  const step = () => ++steps % KILL_EVERY === 0 && provider.stop("SIGKILL");
  device.onMessage = ({ body }) => {
    arrived.add(body.n);
    step();
    return SUCCESS;
  };

  while (unanswered.length > 0 || arrived.size < NUMBERS.length) {
    try {
      await device.open();
      // Someone who recorded the earlier connections plays them back.
      for (const request of wire.requests.splice(0).slice(-40)) device.endpoint.send(request);
      await device.send("PING");
      for (; unanswered.length > 0; unanswered.shift(), step())
        expect((await device.post(unanswered[0])).error).toBeUndefined();
      while (arrived.size < NUMBERS.length) {
        // The device drops a request whose nonce it has seen, so a repeat would otherwise show only as a long wait.
        expect(wire.nonces).toEqual([...new Set(wire.nonces)]);
        await sleep(10);
        await device.send("PING");
      }
    } catch (error) {
      if (error.name === "AssertionError") throw error;
      await provider.closed;
      await provider.start();
      kills++;
    }
  }
  await provider.restart("SIGKILL");

  expect(kills).toBeGreaterThanOrEqual(3);
  expect(wire.nonces.length).toBeGreaterThanOrEqual(2 * NUMBERS.length);
  expect(wire.nonces).toEqual([...new Set(wire.nonces)]);
  expect((await provider.read(alice, NUMBERS.length)).messages.map(({ payload }) => payload.n)).toEqual(NUMBERS);
  // A device that drops repeats by Sequence ID is left with each message once, in order.
  const bySequence = new Map(device.heard.map(({ sequence, body }) => [sequence, body.n]));
  expect([...bySequence.values()]).toEqual(NUMBERS);
});
