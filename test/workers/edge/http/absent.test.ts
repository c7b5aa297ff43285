import { decode } from "cborg";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { toCbor } from "../../../../src/cbor/edit.ts";
import { validate } from "../../../../src/validation/validate.ts";
import { createNode } from "../../../support/workerd/acp-nodes.ts";
import { alice, bob, cast, tenant, toBob } from "../../../support/workerd/cast.ts";
import {
  ATP,
  basic,
  call,
  dial,
  open,
  quiet,
  request,
  transfer,
  transferBatch,
  verdict,
  verifies,
} from "../../../support/workerd/index.ts";

const nulls = (names) => Object.fromEntries(names.split(" ").map((name) => [name, null]));
const UNUSED = nulls("cc routing in_reply_to task_id context_id");
const draft = () => ({
  ...UNUSED,
  ...nulls("from timestamp nonce type signature"),
  to: bob.address,
  payload: { a: null },
});
const FIELDS = ["from", "nonce", "payload", "signature", "timestamp", "to", "type"];

describe("null in a message", () => {
  cast("alice", "bob", "peer");

  test("is left out of what an agent submits alone, in a batch or on a socket, and kept in the payload", async () => {
    expect(verdict(await alice.submit(draft()))).toBe("202");
    expect((await transferBatch([draft()], { token: alice.token })).map(verdict)).toEqual(["202"]);
    const socket = await dial("/v1/socket", { token: alice.token });
    socket.say({ type: "send", ref: null, message: draft() });
    expect(await socket.take("result")).toMatchObject([{ status: 202 }]);
    socket.close();
    await quiet();
    const messages = await bob.inbox();
    expect(messages.map((one) => [Object.keys(one).sort(), one.payload])).toEqual(Array(3).fill([FIELDS, { a: null }]));
    expect(await verifies(messages[0], tenant.records)).toBe(true);
  });

  test("is left out of the bytes that are signed in CBOR", async () => {
    const headers = { "Content-Type": "application/cbor" };
    await request("POST", `${ATP}/message`, { token: alice.token, raw: toCbor(draft()), headers });
    await quiet();
    const page = await open("GET", `${ATP}/messages`, { token: bob.token, headers: { Accept: "application/cbor" } });
    const [message] = decode(new Uint8Array(await page.arrayBuffer())).messages;
    expect([Object.keys(message).sort(), message.payload]).toEqual([FIELDS, { a: null }]);
  });

  test("stays in what another provider has signed, and counts as absent", async () => {
    const signed = await toBob({ ...UNUSED, type: "request", payload: { timeout: null } });
    expect(verdict(await transfer(signed))).toBe("202");
    expect(await bob.inbox()).toEqual([signed]);
  });

  test("stays in a field that we do not know, and does not stand in for one that is required", async () => {
    await alice.send(bob, {}, { extension: null });
    expect(await bob.inbox()).toMatchObject([{ extension: null }]);
    for (const fields of [{ to: null }, { payload: null }, { type: "response" }, { cc: [null] }]) {
      expect(verdict(await alice.submit({ ...draft(), ...fields }))).toBe("400 INVALID_MESSAGE");
    }
  });
});

describe("null in another request", () => {
  cast("alice");

  test("leaves a setting as it was at any depth, and removes a password", async () => {
    await alice.change({ password: "secret", policy: { block: ["spam.org"] } });
    const changes = { status: null, policy: { allow: null, block: null }, limits: { send_per_minute: null } };
    expect(await alice.change(changes)).toMatchObject({ status: "active", policy: { block: ["spam.org"] } });
    const signIn = async () => (await request("GET", "/v1/agent", { headers: basic(alice.address, "secret") })).status;
    expect(await signIn()).toBe(200);
    await alice.change({ password: null });
    expect(await signIn()).toBe(401);
  });

  test("takes the default, also as the whole body or in a query", async () => {
    for (const body of [{ ttl: null }, null]) await call("POST", "/v1/tickets", alice.token, body);
    await tenant.agent("carol", { password: null });
    expect(await alice.read("limit=&after_id=null&wait=null")).toMatchObject({ messages: [] });
  });

  test("is refused for a required field, and for one of unknown name", async () => {
    const detail = async (body) => (await request("POST", "/v1/ack", { token: alice.token, body })).body.detail;
    expect(await detail({ through: null })).toBe("through: Missing.");
    expect(await detail({ through: 0, throug: null })).toContain('"throug"');
  });

  test("is left out deep in an ACP card and a task's input, but not in a part's data", async () => {
    const node = await createNode(alice);
    await node.patchCard({
      skills: [{ id: "sum", ...nulls("name tags"), limitations: [{ code: "slow", ...nulls("kind message") }] }],
    });
    expect(await node.get("/skills")).toMatchObject([{ name: "sum", tags: [], limitations: [{ kind: "other" }] }]);
    const partsOf = async (input) => (await node.post("/tasks", { input })).input.parts;
    expect(await partsOf({ parts: null, text: "Hello" })).toEqual([{ type: "text", content: "Hello" }]);
    expect(await partsOf({ type: "data", content: null, data: { a: null } })).toEqual([
      { type: "data", content: { a: null } },
    ]);
    expect(await partsOf({ type: "data", content: null })).toEqual([{ type: "data", content: null }]);
  });
});

test("a value with nulls parses as it would without those that its schema refuses, and is not changed", () => {
  const item = z.strictObject({ n: z.int().default(7), kept: z.int().nullable().optional() });
  const schema = z.strictObject({ items: z.array(z.union([z.string(), item])).optional(), data: z.unknown() });
  const maybe = fc.option(fc.nat(), { freq: 2 });
  const items = fc.option(fc.array(fc.record({ n: maybe, kept: maybe })));
  const property = fc.property(fc.record({ items, data: fc.jsonValue() }), (value) => {
    const before = JSON.stringify(value);
    const expected = value.items?.map(({ n, kept }) => ({ n: n ?? 7, kept }));
    expect(JSON.stringify(validate(schema, value, "It"))).toBe(JSON.stringify({ items: expected, data: value.data }));
    expect(JSON.stringify(value)).toBe(before);
  });
  fc.assert(property, { seed: 8259, numRuns: 200 });
});
