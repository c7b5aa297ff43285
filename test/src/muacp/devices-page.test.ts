import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { toHex } from "../../../src/bytes.ts";
import { protectRequest } from "../../../src/coap/oscore/protect.ts";
import { encodeFrame } from "../../../src/coap/websocket.ts";
import { muacpRequest } from "../../../src/muacp/binding.ts";
import { readCapabilities } from "../../../src/muacp/capabilities.ts";
import { FORMAT, readable, securityOf } from "../../support/muacp-device.ts";

const page = readFileSync(new URL("../../../docs/devices.md", import.meta.url), "utf8");
const [messages, vector] = [...page.matchAll(/```text\n(.*?)\n```/gs)].map(([, block]) =>
  block.split("\n").map((line) => {
    const [label, ...groups] = line.split(/ {2,}/);
    return [label, groups.join("").replaceAll(" ", "")];
  }),
);
const bytes = (hex) => new Uint8Array(Buffer.from(hex, "hex"));

test("the page's example messages are what it says they are", () => {
  const reading = { value: 21.5 };
  expect(messages.map(([, hex]) => readable(bytes(hex)))).toMatchObject([
    { verb: "PING" },
    { verb: "TELL", qos: 1, body: reading },
    { verb: "TELL", error: undefined },
    { verb: "ASK", correlation: 0x5e17, from: "a@b.test", body: { action: "read" } },
    { verb: "TELL", correlation: 0x5e17, body: reading },
    { verb: "OBSERVE", correlation: 0x0b2e, topic: "heat" },
    { verb: "TELL", correlation: 0x0b2e, body: reading },
    { verb: "OBSERVE", correlation: 0x0b2e, cancels: true },
  ]);
});

test("the page's example of /.well-known/muacp states the limit that it shows", () => {
  const [, limit, hex] = /`\{"max-payload-size": (\d+)\}` is `(.*?)`/.exec(page);
  expect(readCapabilities(bytes(hex.replaceAll(" ", ""))).maxPayloadBytes).toBe(Number(limit));
});

test("the page's OSCORE frame follows from its keys", () => {
  const { frame, ...keys } = Object.fromEntries(vector);
  const request = { ...muacpRequest(bytes(messages[0][1]), FORMAT), token: bytes("07") };
  expect(toHex(encodeFrame(protectRequest(securityOf(keys).context, request, 0).message))).toBe(frame);
});
