import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Transmitter } from "../../../../src/cli/gateway/transmitter.ts";
import { Code, message } from "../../../../src/coap/message.ts";
import { decodeDatagram } from "../../../../src/coap/udp.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function recording() {
  const sent = [];
  const unreachable = vi.fn();
  const write = (bytes) => sent.push({ ...decodeDatagram(bytes), at: performance.now() });
  return { sent, unreachable, transmitter: new Transmitter(write, unreachable) };
}

test("a confirmable message goes five times with doubling pauses, and then the queue is given up", () => {
  const { sent, unreachable, transmitter } = recording();
  for (const code of [Code.Get, Code.Post]) transmitter.send(message(code), "CON");
  vi.runAllTimers();
  expect(sent).toMatchObject(Array(5).fill({ code: Code.Get, id: sent[0].id }));
  const pauses = sent.slice(1).map(({ at }, index) => (at - sent[index].at) / 2 ** index);
  expect(pauses.every((pause) => pause >= 2000 && pause <= 3000 && Math.abs(pause - pauses[0]) <= 1)).toBe(true);
  expect(unreachable).toHaveBeenCalledOnce();
});

test("a device that keeps talking gets two copies a second at most, and is still given up", () => {
  const { sent, unreachable, transmitter } = recording();
  transmitter.send(message(Code.Get), "CON");
  for (let times = 0; times < 1000; times++) {
    transmitter.repeatNow();
    vi.advanceTimersByTime(100);
    if (times === 18) expect(sent.map(({ at }) => at - sent[0].at)).toEqual([0, 500, 1000, 1500]);
  }
  expect(unreachable).toHaveBeenCalledOnce();
  expect(vi.getTimerCount()).toBe(0);
});

test("an ACK with another ID settles nothing", () => {
  const { sent, transmitter } = recording();
  transmitter.send(message(Code.Get), "CON");
  expect(transmitter.settle(sent[0].id ^ 1)).toBeUndefined();
  expect(transmitter.settle(sent[0].id)).toEqual(message(Code.Get));
  expect(vi.getTimerCount()).toBe(0);
});

test("when the bridge goes, its requests are dropped and its responses are still delivered", () => {
  const { sent, transmitter } = recording();
  for (const code of [Code.Get, Code.Post, Code.Content]) transmitter.send(message(code), "CON");
  transmitter.dropRequests();
  expect(sent.map(({ code }) => code)).toEqual([Code.Get, Code.Content]);
});

test("no message ID is used twice within 247 seconds", () => {
  const { sent, transmitter } = recording();
  for (let count = 0; count <= 65_536; count++) transmitter.send(message(Code.Content), "NON");
  vi.advanceTimersByTime(246_999);
  expect([sent.length, new Set(sent.map(({ id }) => id)).size]).toEqual([65_536, 65_536]);
  vi.advanceTimersByTime(1);
  expect(sent[65_536].id).toBe(sent[0].id);
});
