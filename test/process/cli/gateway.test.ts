import { afterEach, expect, test } from "vitest";
import { Code, message, responseTo } from "../../../src/coap/message.ts";
import { fakeBridge, fakeDevice } from "../../src/cli/gateway/peers.ts";
import { cleanUp } from "../../support/process/clean-up.ts";
import { PATIENCE, startCommand } from "../../support/process/programs.ts";

afterEach(cleanUp);

function gateway(...args: string[]) {
  const { output, ended, stop } = startCommand(["gateway", ...args]);
  const says = (stream, pattern) => expect.poll(() => output[stream], PATIENCE).toMatch(pattern);
  const port = async () => {
    await says("stdout", /^Listening on coap:\/\/127\.0\.0\.1:\d+\n/);
    return Number(output.stdout.match(/:(\d+)\n/)[1]);
  };
  return { output, says, port, ended, stop };
}

test("it listens on loopback, relays, and on SIGTERM answers what is open and releases its sockets", async () => {
  const bridge = await fakeBridge();
  const running = gateway("--bridge", `coap+ws://${bridge.url.host}`, "--port", "0");
  const device = await fakeDevice(await running.port());
  const check = await bridge.accept();
  await check.closed;
  device.send("NON", 1, message(Code.Get));
  const link = await bridge.accept();
  link.send(responseTo(await link.next(), Code.Content));
  expect((await device.next()).code).toBe(Code.Content);

  device.send("NON", 2, message(Code.Get));
  await link.next();
  running.stop("SIGTERM");
  expect([(await link.next()).code, (await device.next()).code]).toEqual([Code.Release, Code.BadGateway]);
  expect((await running.ended).status).toBe(0);
});

test("it warns of a URL at which there is no bridge, and a second gateway is told that the port is taken", async () => {
  const url = `${(await fakeBridge()).url}elsewhere`;
  const first = gateway("--bridge", url, "--port", "0");
  await first.says("stderr", /^warning: cannot reach the bridge yet: .*400/);
  const second = gateway("--bridge", url, "--port", String(await first.port()));
  expect((await second.ended).status).toBe(1);
  expect(second.output.stderr).toMatch(/^error: UDP port \d+ is in use.*\n$/);
});

test.each([
  [[], "'--bridge <url>' not specified"],
  [["--bridge", "localhost:7443"], "starts with https://"],
  [["--host", ""], "Give an IP address"],
  [["--port", "65536"], "from 0 to 65535"],
  [["--max-devices", "0"], "from 1 to 10000"],
])("%j is refused", async (args, reason) => {
  const { ended, output } = gateway(...args);
  expect([(await ended).status, output.stderr]).toEqual([1, expect.stringContaining(reason)]);
});
