import { describe, expect, test } from "vitest";
import { alice, bounces, cast, peer, statusOf } from "../../../support/workerd/cast.ts";
import {
  clock,
  createAgent,
  dns,
  HOUR,
  hosts,
  MINUTE,
  numbersIn,
  Peer,
  pass,
  reply,
  requested,
  SECOND,
  transferBatch,
} from "../../../support/workerd/index.ts";

cast("alice", "peer");

const page = (status) => () => new Response("<p>Back soon</p>", { status, headers: { "Content-Type": "text/html" } });
const recipientOf = async (nonce) => (await alice.sent(nonce)).recipients[0];

describe("something in front of the peer", () => {
  test.each([200, 202, 301, 401, 403, 404, 413, 502])("that answers %i with a page settles nothing", async (status) => {
    peer.capabilities = ["message", "batch"];
    await alice.send(peer.at("bob"), { n: -1 });
    hosts.set(peer.host, page(status));
    await alice.sendNumbered(peer.at("bob"), 3);
    const nonce = await alice.send(peer.at("bob"), { n: 3, ack_required: true });
    await pass(20 * MINUTE, alice);
    expect(await recipientOf(nonce)).toMatchObject({ status: "queued", detail: expect.stringContaining("text/html") });
    expect(await bounces()).toEqual([]);
    peer.start();
    await pass(HOUR, alice);
    expect(numbersIn(peer.taken)).toEqual([-1, 0, 1, 2, 3]);
    expect(await bounces()).toMatchObject([{ notice: "receipt", status: "delivered" }]);
  });

  test.each([
    [200, true],
    [404, undefined],
  ])("that answers %i for six hours is a wrong host", async (status, mayHaveArrived) => {
    hosts.set(peer.host, page(status));
    await alice.sendNumbered(peer.at("bob"), 2);
    await pass(6 * HOUR - MINUTE, alice);
    expect(await bounces()).toEqual([]);
    await pass(12 * MINUTE, alice);
    const [first, second] = await bounces();
    expect([first, second]).toMatchObject(Array(2).fill({ error: "NOT_AN_ATP_SERVER", peer_status: status }));
    expect([first.may_have_arrived, first.detail]).toEqual([mayHaveArrived, expect.stringContaining("SVCB")]);
  });

  test("that says the server is down is an outage, which gets the full two days", async () => {
    hosts.set(peer.host, page(503));
    const nonce = await alice.send(peer.at("bob"));
    await pass(8 * HOUR, alice);
    expect(await statusOf(nonce)).toBe("queued");
  });

  test("gives way to the next target", async () => {
    const backup = await Peer.create();
    dns.add(`_atp.${peer.domain}`, "SVCB", `2 ${backup.host}. port=443`);
    hosts.set(peer.host, page(200));
    expect(await statusOf(await alice.send(peer.at("bob")))).toBe("delivered");
    expect(backup.taken).toHaveLength(1);
  });

  test.each([
    ["a gateway's time-out", page(504), undefined, "delivered"],
    ["that, under a nonce that another sender may have used", page(504), "first", "bounced"],
    [
      "the reference's own failure to store",
      () => reply(500, { error: "Internal server error" }),
      undefined,
      "bounced",
    ],
  ])("%s, and then the reference's replay", async (_name, first, given, expected) => {
    const replay = () => reply(400, { error: "Replay detected" }, { Date: new Date(clock.now()).toUTCString() });
    peer.answer = () => (peer.offered.length === 1 ? first() : replay());
    const nonce = await alice.send(peer.at("bob"), {}, { nonce: given });
    await pass(5 * SECOND, alice);
    expect(await statusOf(nonce)).toBe(expected);
  });

  test.each([
    [200, { results: Array(2).fill({ status: 200, error: "blocked" }) }],
    [504, { error: "DEADLINE_EXCEEDED" }],
  ])("that answers a batch with %i %j settles none of it", async (status, body) => {
    peer.capabilities = ["batch"];
    hosts.set(peer.host, (request) => (request.url.endsWith("batch") ? reply(status, body) : peer.serve(request)));
    await transferBatch(
      [0, 1].map((n) => ({ to: peer.at("bob"), type: "request", payload: { n } })),
      { token: alice.token },
    );
    await pass(MINUTE, alice);
    expect([numbersIn(peer.taken), await bounces()]).toEqual([[0, 1], []]);
  });
});

describe("a cause that passes", () => {
  test.each([
    [403, "RELAY_DENIED", 50 * MINUTE],
    [400, "TIMESTAMP_IN_FUTURE", 50 * MINUTE],
    [403, "ATS_VALIDATION_FAILED", 10 * MINUTE],
  ])("such as %i %s is waited for, within a bound", async (status, error, lasting) => {
    peer.answer = ({ to }) => (to === peer.at("never") || clock.now() < until ? reply(status, { error }) : undefined);
    const until = clock.now() + lasting;
    await alice.sendNumbered(peer.at("bob"), 2);
    await pass(lasting + 11 * MINUTE, alice);
    expect([numbersIn(peer.taken), await bounces()]).toEqual([[0, 1], []]);
    await alice.send(peer.at("never"));
    await pass(70 * MINUTE, alice);
    expect(await bounces()).toMatchObject([{ error }]);
  });

  test("such as an old timestamp is cured by signing afresh", async () => {
    peer.answer = ({ timestamp }) =>
      timestamp < clock.seconds() ? reply(400, { error: "TIMESTAMP_EXPIRED" }) : undefined;
    const nonce = await alice.send(peer.at("bob"), {}, { timestamp: clock.seconds() - 30 });
    await pass(2 * SECOND, alice);
    expect(await statusOf(nonce)).toBe("delivered");
  });

  test.each([
    ["is gone", undefined, "NO_ATP_SERVICE"],
    ["names us too early", "1 post.example.net. port=443", "RELAY_DENIED"],
  ])("such as an SVCB record that %s while mail waits", async (_name, record, error) => {
    peer.answer = () => reply(503, { error: "UNAVAILABLE" });
    const nonce = await alice.send(peer.at("bob"));
    dns.remove(`_atp.${peer.domain}`);
    if (record) dns.add(`_atp.${peer.domain}`, "SVCB", record);
    await pass(30 * MINUTE, alice);
    expect(await recipientOf(nonce)).toMatchObject({ status: "queued", error });
    await pass(HOUR, alice);
    expect(await bounces()).toMatchObject([{ error }]);
  });

  test.each([
    [{ "Retry-After": "86400" }, {}],
    [{}, { retry_after: 86_400 }],
  ])("is asked about again within an hour, whatever the peer says (%#)", async (headers, body) => {
    peer.answer = () =>
      peer.offered.length === 1 ? reply(429, { error: "RATE_LIMITED", ...body }, headers) : undefined;
    const nonce = await alice.send(peer.at("bob"));
    await pass(HOUR - SECOND, alice);
    expect(await statusOf(nonce)).toBe("queued");
    await pass(2 * SECOND, alice);
    expect(await statusOf(nonce)).toBe("delivered");
  });
});

describe("a host whose name server fails on AAAA", () => {
  test("gets mail at its A record's address", async () => {
    dns.failing.add(`${peer.host} AAAA`);
    expect(await statusOf(await alice.send(peer.at("bob")))).toBe("delivered");
  });

  test.each([
    ["10.0.0.1", "bounced", "ADDRESS_FORBIDDEN"],
    [undefined, "queued", "DNS_TEMPORARY_FAILURE"],
  ])("is not contacted when its A record is %s", async (address, status, error) => {
    dns.failing.add(`${peer.host} AAAA`);
    dns.remove(peer.host);
    if (address) dns.add(peer.host, "A", address);
    expect(await recipientOf(await alice.send(peer.at("bob")))).toMatchObject({ status, error });
    expect(requested.filter((url) => url.includes(peer.host))).toEqual([]);
  });
});

describe("a cause that cannot pass holds up nothing", () => {
  test("a number that the reference cannot verify", async () => {
    peer.answer = ({ payload }) =>
      payload.v ? reply(403, { error: "ATK verification failed", error_code: "550 5.7.28" }) : undefined;
    await alice.send(peer.at("bob"), { v: 0.00001 });
    expect(await statusOf(await alice.send(peer.at("bob")))).toBe("delivered");
    expect((await bounces())[0].detail).toContain("0.00001");
  });

  test.each([
    ["mailbox_bytes", "MAILBOX_FULL"],
    ["storage_bytes", "STORAGE_FULL"],
  ])("a message that is larger than all of %s", async (limit, error) => {
    const bob = await createAgent("bob", { [limit]: 3000 });
    await alice.send(bob, { text: "x".repeat(3000) });
    expect(await statusOf(await alice.send(bob))).toBe("delivered");
    expect(await bounces()).toMatchObject([{ error, detail: expect.stringContaining("3000") }]);
  });
});

test("a wait of a day that version 1 stored for a peer is not kept", async () => {
  peer.answer = () => (peer.offered.length === 1 ? reply(429, { error: "RATE_LIMITED" }) : undefined);
  const nonce = await alice.send(peer.at("bob"));
  await alice.sql(
    "UPDATE holds SET json = json_set(json, '$.retryAt', ?1, '$.notBefore', ?1)",
    clock.now() + 24 * HOUR,
  );
  await alice.evict();
  await pass(MINUTE, alice);
  expect(await statusOf(nonce)).toBe("delivered");
});
