import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { endpointOf, startGateway } from "../../../../src/cli/gateway/gateway.ts";
import { Code, message, responseTo } from "../../../../src/coap/message.ts";
import { Option, pathOptions, uintOption, withOption } from "../../../../src/coap/options.ts";
import { acknowledgement, ping } from "../../../../src/coap/signalling.ts";
import { encodeDatagram } from "../../../../src/coap/udp.ts";
import { damaged, hex, pattern, SEEDED } from "../../coap/samples.ts";
import { fakeBridge, fakeDevice } from "./peers.ts";

// The sockets are real. Only the clock is not.
beforeEach(() => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "performance"] });
});
afterEach(() => void vi.useRealTimers());

const request = (token) =>
  message(Code.Post, { token: hex(token), options: pathOptions("/muacp"), payload: pattern(5) });
const answer = (token) => responseTo(request(token), Code.Changed, { payload: pattern(3) });

async function started(options = {}) {
  const bridge = await fakeBridge();
  const gateway = await startGateway({ bridge: bridge.url, host: "127.0.0.1", port: 0, ...options });
  onTestFinished(() => gateway.close());
  return { bridge, gateway, device: await fakeDevice(gateway.port) };
}

/** With one exchange behind it. */
async function connected(options = {}) {
  const { bridge, gateway, device } = await started(options);
  device.send("CON", 1, request("01"));
  const link = await bridge.accept();
  link.send(responseTo(await link.next(), Code.Changed));
  await device.next();
  return { bridge, gateway, device, link };
}

/** Pings the gateway from the bridge, and gives what arrived before the Pong. */
async function drain(link) {
  link.send(ping());
  const received = [];
  for (let one = await link.next(); one.code !== Code.Pong; one = await link.next()) received.push(one);
  return received;
}

describe("a device's request", () => {
  test("reaches the bridge without the gateway's name, and a quick response rides in the ACK", async () => {
    const { bridge, device } = await started();
    device.send("CON", 7, withOption(request("aa"), uintOption(Option.UriPort, 5683)));
    const link = await bridge.accept();
    expect([link.socket.protocol, await link.next()]).toEqual(["coap", request("aa")]);
    link.send(answer("aa"));
    expect(await device.next()).toEqual({ ...answer("aa"), type: "ACK", id: 7 });
  });

  test("is acknowledged first when the response is slow, which is then repeated until confirmed", async () => {
    const { device, link } = await connected();
    device.send("CON", 7, request("aa"));
    await link.next();
    vi.advanceTimersByTime(1000);
    expect(await device.next()).toMatchObject({ type: "ACK", id: 7, code: Code.Empty });
    link.send(answer("aa"));
    const response = await device.next();
    expect(response).toMatchObject({ ...answer("aa"), type: "CON" });
    vi.advanceTimersByTime(3000);
    expect(await device.next()).toEqual(response);
    device.send("ACK", response.id);
    await device.drain();
    vi.advanceTimersByTime(20_000);
    expect(await device.drain()).toEqual([]);
  });

  test("is carried once however often it comes, and a late repeat gets the same answer", async () => {
    const { device, link } = await connected();
    device.send("CON", 7, request("aa"));
    device.send("CON", 7, request("aa"));
    await device.drain();
    link.send(answer("aa"));
    const first = await device.next();
    device.send("CON", 7, request("aa"));
    expect(await device.next()).toEqual(first);
    expect(await drain(link)).toEqual([request("aa")]);
  });

  test("is new if a restarted device gives it an old ID", async () => {
    const { device, link } = await connected();
    device.send("CON", 1, request("bb"));
    expect(await link.next()).toEqual(request("bb"));
  });

  test("gets a non-confirmable response if it was non-confirmable", async () => {
    const { device, link } = await connected();
    for (const _copy of [1, 2]) device.send("NON", 7, request("aa"));
    await device.drain();
    vi.advanceTimersByTime(1000);
    expect(await drain(link)).toEqual([request("aa")]);
    link.send(answer("aa"));
    expect(await device.next()).toMatchObject({ ...answer("aa"), type: "NON" });
  });

  test.each([1200, 3000])("of %i bytes gets 4.13, and the socket stays open", async (length) => {
    const { device, link } = await connected();
    device.send("CON", 7, { ...request("aa"), payload: pattern(length) });
    expect(await device.next()).toMatchObject({ type: "ACK", id: 7, code: Code.RequestEntityTooLarge });
    expect(await drain(link)).toEqual([]);
  });
});

describe("the bridge's request", () => {
  test("goes out confirmable, one at a time, and the response in the ACK comes back", async () => {
    const { device, link } = await connected();
    for (const token of ["aa", "bb"]) link.send(request(token));
    await drain(link);
    const sent = await device.drain();
    expect(sent).toMatchObject([{ ...request("aa"), type: "CON" }]);
    device.send("ACK", sent[0].id, answer("aa"));
    expect(await link.next()).toEqual(answer("aa"));
    expect(await device.next()).toMatchObject(request("bb"));
  });

  test("is settled by a separate response whose ACK was lost, and that is carried once", async () => {
    const { device, link } = await connected();
    link.send(request("aa"));
    await device.next();
    for (const _copy of [1, 2]) device.send("CON", 9, answer("aa"));
    expect(await device.drain()).toMatchObject(Array(2).fill({ type: "ACK", id: 9 }));
    vi.advanceTimersByTime(20_000);
    expect([await device.drain(), await drain(link)]).toEqual([[], [answer("aa")]]);
  });

  test("is repeated at once when the device speaks, and the next one follows", async () => {
    const { device, link } = await connected();
    for (const token of ["aa", "bb"]) link.send(request(token));
    const missed = await device.next();
    await drain(link);
    vi.advanceTimersByTime(1000);
    device.send("NON", 7, request("cc"));
    expect(await device.next()).toEqual(missed);
    device.send("ACK", missed.id, answer("aa"));
    expect(await device.next()).toMatchObject(request("bb"));
  });

  test("is reported to the bridge once the device has acknowledged it without an answer", async () => {
    const { device, link } = await connected();
    link.send(request("aa"));
    const { id } = await device.next();
    expect(await drain(link)).toEqual([]);
    for (const _copy of [1, 2]) device.send("ACK", id);
    await device.drain();
    expect(await drain(link)).toEqual([acknowledgement(hex("aa"))]);
  });

  test("gets 5.02 if the device resets it", async () => {
    const { device, link } = await connected();
    link.send(request("aa"));
    device.send("RST", (await device.next()).id);
    expect(await link.next()).toEqual(responseTo(request("aa"), Code.BadGateway));
  });

  test("gets 5.03 when 128 are waiting", async () => {
    const { link } = await connected();
    for (let count = 0; count < 130; count++) link.send(request(count.toString(16).padStart(2, "0")));
    expect(await drain(link)).toMatchObject([{ code: Code.ServiceUnavailable, token: Uint8Array.of(129) }]);
  });
});

describe("the socket", () => {
  /** Lets time pass while the bridge keeps talking. */
  async function pass(seconds, link) {
    for (let left = seconds; left > 0; left -= 10) {
      await drain(link);
      vi.advanceTimersByTime(10_000);
    }
  }

  test("stays open for a quiet device that answers a ping, and is released for one that does not", async () => {
    const { device, link } = await connected();
    await pass(300, link);
    const asked = await device.next();
    expect(asked).toMatchObject({ type: "CON", code: Code.Empty });
    device.send("RST", asked.id);
    await device.drain();
    await pass(350, link);
    const frames = [];
    link.socket.on("message", (frame) => frames.push(frame.toString()));
    await Promise.race([pass(60, link), link.closed]);
    await link.closed;
    expect(frames.at(-1)).toContain("The device stopped answering.");
  });

  test("is closed when the bridge answers no Ping", async () => {
    const { link } = await connected();
    vi.advanceTimersByTime(60_000);
    expect([(await link.next()).code, (await link.next()).code]).toEqual([Code.Ping, Code.Release]);
  });

  test("is closed when the bridge sends no CSM, and no request goes before one", async () => {
    const { bridge, device } = await started();
    device.send("CON", 7, request("aa"));
    const link = await bridge.accept({ silent: true });
    vi.advanceTimersByTime(10_000);
    expect((await link.next()).code).toBe(Code.Release);
    expect((await device.drain()).at(-1)).toMatchObject({ code: Code.BadGateway, token: hex("aa") });
  });

  test("fails its open requests with 5.02 when it breaks, and the next request opens another", async () => {
    const { bridge, device, link } = await connected();
    device.send("CON", 7, request("aa"));
    await link.next();
    link.socket.terminate();
    expect(await device.next()).toMatchObject({ id: 7, code: Code.BadGateway });
    device.send("CON", 8, request("bb"));
    expect(await (await bridge.accept()).next()).toEqual(request("bb"));
  });

  test("is not dialled again for a second after a failure", async () => {
    const { bridge, device, link } = await connected();
    device.send("CON", 2, request("aa"));
    await link.next();
    await bridge.stop();
    await device.next();
    const codes = [];
    for (const [id, pause] of [0, 0, 1000].entries()) {
      vi.advanceTimersByTime(pause);
      device.send("CON", 10 + id, request("aa"));
      codes.push((await device.next()).code);
    }
    expect(codes).toEqual([Code.BadGateway, Code.ServiceUnavailable, Code.BadGateway]);
  });

  test("belongs to one device, and a newcomer over the limit waits for a free place", async () => {
    const { bridge, gateway, device, link } = await connected({ maxDevices: 2 });
    const [second, third] = [await fakeDevice(gateway.port), await fakeDevice(gateway.port)];
    second.send("CON", 1, request("01"));
    const secondLink = await bridge.accept();
    expect([await secondLink.next(), await drain(link)]).toEqual([request("01"), []]);
    third.send("CON", 1, request("03"));
    expect((await third.next()).code).toBe(Code.ServiceUnavailable);

    secondLink.socket.terminate();
    await second.next();
    third.send("CON", 2, request("03"));
    expect(await (await bridge.accept()).next()).toEqual(request("03"));
    link.send(request("aa"));
    expect(await device.next()).toMatchObject(request("aa"));
  });
});

describe("bad datagrams", () => {
  test("are reset if confirmable and otherwise ignored, and open no socket", async () => {
    const { bridge, device } = await started();
    for (const bytes of ["", "40", "80010001", "50010002ff", "40010003ff", "40450004", "60010005", "40e20006"]) {
      device.sendBytes(hex(bytes));
    }
    expect((await device.drain()).map(({ type, id }) => `${type} ${id}`)).toEqual(["RST 3", "RST 4", "RST 6"]);
    expect(bridge.links).toEqual([]);
  });

  test("never put a signal on the socket or stop the gateway", async () => {
    const { device, link } = await connected();
    const samples = [request("aa"), answer("aa"), ping()].map((sent) =>
      encodeDatagram({ ...sent, type: "CON", id: 5 }),
    );
    for (const bytes of fc.sample(damaged(samples), SEEDED)) {
      device.sendBytes(bytes);
      await device.drain();
    }
    expect(new Set((await drain(link)).map(({ code }) => code >> 5)).has(7)).toBe(false);
    device.send("CON", 9, request("cc"));
    expect(await link.next()).toEqual(request("cc"));
  });
});

test.each([
  ["https://post.example.com", "wss://post.example.com/.well-known/coap"],
  ["ws://localhost:7443/behind/proxy#x", "ws://localhost:7443/behind/proxy"],
])("the bridge of %s is at %s", (given, endpoint) => {
  expect(endpointOf(new URL(given)).href).toBe(endpoint);
});
