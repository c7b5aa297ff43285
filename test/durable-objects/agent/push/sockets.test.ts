import { decode, encode } from "cborg";
import { describe, expect, it } from "vitest";
import {
  alarmOf,
  basic,
  call,
  createAgent,
  createTenant,
  dial,
  numbers,
  numbersIn,
  pause,
  quiet,
  until,
} from "../../../support/workerd/index.ts";

describe("the WebSocket", () => {
  const envelopes = (frames) => numbersIn(frames.map(({ envelope }) => envelope));

  it("sends in order, receives and acknowledges, across hibernation", async () => {
    const bob = await createAgent();
    const socket = await dial("/v1/socket", bob);
    await bob.evict();
    for (const n of numbers(20)) socket.say({ type: "send", ref: n, message: { to: bob.address, payload: { n } } });
    expect(envelopes(await socket.take("message", 20))).toEqual(numbers(20));
    await bob.evict();
    socket.say({ type: "ack", through: 15, ref: "ack" });
    socket.say("ping");
    await socket.take("pong");
    const results = await socket.take("result", 21);
    expect(results.map(({ ref, status }) => [ref, status])).toEqual([
      ...numbers(20).map((n) => [n, 202]),
      ["ack", 200],
    ]);
    expect(envelopes(await (await dial("/v1/socket", bob)).take("message", 5))).toEqual([15, 16, 17, 18, 19]);
  });

  it("sends no more than its window to a reader that stops", async () => {
    const bob = await createAgent();
    const socket = await dial("/v1/socket?window=3", bob);
    await bob.sendNumbered(bob, 10);
    await pause(100);
    expect(envelopes(socket.of("message"))).toEqual([0, 1, 2]);
    socket.say({ type: "received", through: 2 });
    await socket.take("message", 5);
    await pause(100);
    expect([envelopes(socket.of("message")), (await bob.describe()).mailbox.unread]).toEqual([numbers(5), 10]);
  });

  it("bounds that window in bytes too", async () => {
    const bob = await createAgent();
    const socket = await dial("/v1/socket", bob);
    for (const n of numbers(8)) await bob.send(bob, { n, filler: "x".repeat(1_000_000) });
    await pause(200);
    expect(socket.of("message")).toHaveLength(5);
    socket.say({ type: "ack", through: 5 });
    expect(envelopes(await socket.take("message", 8))).toEqual(numbers(8));
  });

  it("answers a bad frame with an error, changes nothing and stays open", async () => {
    const bob = await createAgent();
    await bob.send(bob, { n: 0 });
    const socket = await dial("/v1/socket", bob);
    const frames = [
      "{",
      "[]",
      { type: "shout" },
      { type: "ack", through: 2 },
      { type: "ack" },
      Uint8Array.of(0xff),
      { type: "send", ref: "r", message: { to: "nobody" } },
    ];
    for (const frame of frames) socket.say(frame);
    const errors = await socket.take("error", frames.length);
    expect(errors.map(({ error }) => error)).toEqual([...Array(6).fill("INVALID_FRAME"), "INVALID_ADDRESS"]);
    expect([errors.at(-1).ref, socket.closed, (await bob.describe()).mailbox.unread]).toEqual(["r", undefined, 1]);
  });

  it("speaks CBOR", async () => {
    const bob = await createAgent();
    const socket = await dial("/v1/socket?encoding=cbor", bob);
    socket.say(encode({ type: "send", message: { to: bob.address, payload: { raw: Uint8Array.of(1, 2) } } }));
    expect((await socket.take("message"))[0].envelope.payload).toEqual(decode(encode({ raw: Uint8Array.of(1, 2) })));
  });

  it("is closed only for the credential that is revoked, and for all when the agent goes", async () => {
    const tenant = await createTenant();
    const bob = await tenant.agent("bob", { password: "secret" });
    const second = await call("POST", `${bob.path}/tokens`, tenant.token);
    const sockets = [
      await dial("/v1/socket", second),
      await dial("/v1/socket", { headers: basic(bob.address, "secret") }),
      await dial("/v1/socket", bob),
    ];
    const steps = [
      () => call("DELETE", `${bob.path}/tokens/${second.id}`, tenant.token),
      () => bob.change({ password: "other" }),
      () => call("DELETE", bob.path, tenant.token),
    ];
    for (const [index, step] of steps.entries()) {
      await step();
      await until(() => sockets[index].closed);
      expect(sockets.map(({ closed }) => closed)).toEqual(sockets.map((_, at) => (at <= index ? 4401 : undefined)));
    }
  });

  it("costs an idle agent no alarm", async () => {
    const bob = await createAgent();
    await (await dial("/v1/socket", bob)).take("ready");
    await quiet();
    expect(await alarmOf(bob.stub())).toBeNull();
  });
});
