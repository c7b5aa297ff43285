import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { concat, utf8 } from "../../../../src/bytes.ts";
import { toCbor } from "../../../../src/cbor/edit.ts";
import { inflate } from "../../../../workers/edge/http/compression.ts";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { alice, bob, cast, toBob } from "../../../support/workerd/cast.ts";
import { ATP, quiet, request, verdict } from "../../../support/workerd/index.ts";

const MEBIBYTE = 1024 * 1024;
const encoded = (value) => (value instanceof Uint8Array ? value : utf8(JSON.stringify(value)));

async function compress(value, format = "gzip") {
  const stream = new Response(encoded(value)).body.pipeThrough(new CompressionStream(format));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const post = (path, raw, coding, more = {}) =>
  request("POST", path, { token: alice.token, raw, ...more, headers: { "Content-Encoding": coding, ...more.headers } });
const draft = () => ({ to: bob.address, payload: { text: "é😀" } });

describe("a request's body", () => {
  cast("alice", "bob", "peer");

  test("is read in gzip, in deflate with or without its header, and plain under any label", async () => {
    const forms = [
      ["gzip", await compress(draft())],
      ["X-GZIP, identity", await compress(draft())],
      ["deflate", await compress(draft(), "deflate")],
      ["deflate", await compress(draft(), "deflate-raw")],
      ...["identity", "UTF-8", "gzip", "deflate", "br", "ISO-8859-1", "binary", "application/json"].map((label) => [
        label,
        encoded(draft()),
      ]),
    ];
    for (const [coding, raw] of forms) expect(verdict(await post(`${ATP}/message`, raw, coding)), coding).toBe("202");
    await quiet();
    expect((await bob.inbox()).map(({ payload }) => payload)).toEqual(forms.map(() => draft().payload));
  });

  test("may be compressed in a transfer, a batch, CBOR, a route with a schema and an ACP route", async () => {
    const cbor = { headers: { "Content-Type": "application/cbor" } };
    const node = await createNode(alice);
    const answers = [
      await post(`${ATP}/message`, await compress(await toBob()), "gzip", { token: undefined }),
      (await post(`${ATP}/batch`, await compress([draft()]), "gzip")).body.results[0],
      await post(`${ATP}/message`, await compress(toCbor(draft())), "gzip", cbor),
      await post(`${ATP}/message`, toCbor(draft()), "binary", cbor),
      await post("/v1/events", await compress({ event_type: "tick" }), "gzip"),
      await post(`${node.base}/tasks`, await compress({ text: "Work" }), "gzip"),
      await post("/v1/tickets", undefined, "deflate"),
    ];
    expect(answers.map(verdict)).toEqual(["202", "202", "202", "202", "202", "201", "201"]);
  });

  test("is held to its route's limit once inflated", async () => {
    const padded = (length) => compress(utf8("{}".padEnd(length)));
    expect(verdict(await post("/v1/tickets", await padded(MEBIBYTE), "gzip"))).toBe("201");
    const over = await padded(MEBIBYTE + 1);
    expect(verdict(await post("/v1/tickets", over, "gzip"))).toBe("413 BODY_TOO_LARGE");
    expect(verdict(await post(`${ATP}/message`, over, "gzip"))).toBe("413 MESSAGE_TOO_LARGE");
  });

  test("is refused with the cause when its coding is unknown, repeated, unnamed or damaged", async () => {
    const whole = await compress(draft());
    for (const [coding, raw, expected, cause] of [
      ["br", whole, "415 UNSUPPORTED_MEDIA_TYPE", '"br"'],
      ["lz4", await compress(draft(), "deflate-raw"), "415 UNSUPPORTED_MEDIA_TYPE", '"lz4"'],
      ["gzip, gzip", await compress(whole), "415 UNSUPPORTED_MEDIA_TYPE", '"gzip, gzip"'],
      ["identity", whole, "400 INVALID_JSON", "Content-Encoding: gzip"],
      ["gzip", whole.slice(0, -4), "400 INVALID_REQUEST", "one whole gzip stream"],
      ["gzip", concat([whole, whole]), "400 INVALID_REQUEST", "one whole gzip stream"],
    ]) {
      const answer = await post(`${ATP}/message`, raw, coding);
      expect([verdict(answer), answer.body.detail]).toEqual([expected, expect.stringContaining(cause)]);
    }
  });
});

describe("inflating", () => {
  test("leaves the rest of its input alone once the limit is passed", async () => {
    const packed = await compress(new Uint8Array(24 * MEBIBYTE));
    const slices = vi.spyOn(packed, "slice");
    expect(await inflate(packed, "gzip", 8 * MEBIBYTE)).toBeUndefined();
    // Each slice holds about a mebibyte.
    expect(slices.mock.calls.length).toBeLessThan(13);
  });

  test("gives back any bytes within the limit, and nothing past it", async () => {
    const formats = fc.constantFrom("gzip", "deflate", "deflate-raw");
    const property = fc.asyncProperty(
      fc.uint8Array({ maxLength: 4000, size: "max" }),
      formats,
      async (bytes, format) => {
        const inflated = await inflate(await compress(bytes, format), format.replace("-raw", ""), 3000);
        expect(inflated?.join()).toBe(bytes.length > 3000 ? undefined : bytes.join());
      },
    );
    await fc.assert(property, { seed: 1952, numRuns: 60 });
  });
});
