import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Socket } from "../../../../src/client/transport/socket.ts";

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

function connect() {
  const wire = Object.assign(new EventTarget(), { send: vi.fn(), close: vi.fn() });
  const say = (data) => wire.dispatchEvent(new MessageEvent("message", { data }));
  return { wire, say, socket: new Socket(wire, "http://provider.test", () => {}) };
}

test("a call waits for as long as pings are answered, and fails once the socket is silent", async () => {
  const { wire, say, socket } = connect();
  const outcome = socket.ask('{"type":"lease"}', { waits: true }).catch(({ code }) => code);
  wire.send.mockImplementation(() => queueMicrotask(() => say("pong")));
  await vi.advanceTimersByTimeAsync(600_000);
  expect(wire.close).not.toHaveBeenCalled();
  wire.send.mockImplementation(() => {});
  await vi.advanceTimersByTimeAsync(30_000);
  expect([await outcome, wire.close.mock.calls.length, vi.getTimerCount()]).toEqual(["UNREACHABLE", 1, 0]);
});

test("a refusal is its own call's, and a frame that the provider does not know is a passing fault", async () => {
  const { say, socket } = connect();
  const [one, other] = [1, 2].map(() => socket.ask('{"type":"ack"}', {}).catch((error) => error));
  say('{"type":"error","ref":1,"status":429,"error":"RATE_LIMITED","detail":"Slow down.","retry_after":3}');
  say('{"type":"error","ref":2,"status":400,"error":"INVALID_FRAME"}');
  expect(await one).toMatchObject({ code: "RATE_LIMITED", status: 429, retryAfter: 3, message: "Slow down." });
  expect(await other).toMatchObject({ code: "UNREACHABLE", temporary: true });
});
