import { describe, expect, test } from "vitest";
import { responseNonce } from "../../../../src/atp/response-nonce.ts";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import { move } from "../../../support/workerd/domain-export.ts";
import {
  call,
  clock,
  DAY,
  numbers,
  objectNamed,
  pass,
  pause,
  request,
  SECOND,
  verdict,
} from "../../../support/workerd/index.ts";
import { meterRows } from "../../../support/workerd/rows.ts";

cast("alice", "bob");

const ids = (leased) => leased.map(({ id }) => id);
const unreadIds = async (query = "") => ids((await bob.read(query)).meta);
const ack = (body) => call("POST", "/v1/ack", bob.token, body);

describe("a lease", () => {
  test("hides its message for 30 s, through a restart, and the next delivery makes its receipt stale", async () => {
    await alice.sendNumbered(bob, 2);
    const first = await bob.lease();
    expect(first).toMatchObject([{ id: 1, deliveries: 1, envelope: { payload: { n: 0 } }, meta: { atk: "pass" } }]);
    await bob.evict();
    clock.advance(29 * SECOND);
    expect(ids(await bob.lease({ limit: 5 }))).toEqual([2]);
    clock.advance(SECOND);
    const second = await bob.lease({ limit: 5 });
    expect(second).toMatchObject([{ id: 1, deliveries: 2 }]);
    for (const action of ["ack", "extend", "release"])
      expect(await bob.update(action, first)).toEqual([first[0].receipt]);
    expect([await unreadIds(), await bob.lease()]).toEqual([[1, 2], []]);
    for (const _again of [1, 2]) expect(await bob.update("ack", second)).toEqual([]);
    expect([await unreadIds(), await bob.update("ack", first)]).toEqual([[2], [first[0].receipt]]);
  });

  test("that has run out is still good until someone else has the message", async () => {
    await alice.sendNumbered(bob, 2);
    const [one, two] = await bob.lease({ limit: 2, seconds: 1 });
    clock.advance(5 * SECOND);
    expect([await bob.update("ack", [one]), await bob.update("extend", [two], { seconds: 60 })]).toEqual([[], []]);
    clock.advance(59 * SECOND);
    expect(await bob.lease()).toEqual([]);
    clock.advance(SECOND);
    expect(ids(await bob.lease())).toEqual([2]);
  });

  test("is released after a delay, or as if it had never been", async () => {
    await alice.send(bob);
    await bob.update("release", await bob.lease(), { delay: 10 });
    expect(await bob.lease()).toEqual([]);
    clock.advance(10 * SECOND);
    await bob.update("release", await bob.lease(), { count: false });
    expect(await bob.lease()).toMatchObject([{ deliveries: 2 }]);
  });

  test("whose answer was lost is given again under the same attempt, and is released by it", async () => {
    await alice.sendNumbered(bob, 2);
    expect(await bob.lease({ attempt: "a" })).toEqual(await bob.lease({ attempt: "a" }));
    await call("POST", "/v1/leases/release", bob.token, { attempt: "a", count: false });
    expect(verdict(await request("POST", "/v1/leases", { token: bob.token, body: { attempt: "a" } }))).toBe(
      "409 CONFLICT",
    );
    expect(await bob.lease()).toMatchObject([{ id: 1, deliveries: 1 }]);
  });

  test("waits for mail, and each waiter gets another message", async () => {
    const waiting = numbers(3).map(() => bob.lease({ wait: 20 }));
    await pause(50);
    for (const n of numbers(3)) await alice.submit({ to: bob.address, payload: { n } });
    expect(ids((await Promise.all(waiting)).flat()).toSorted()).toEqual([1, 2, 3]);
  });

  test("of one type passes mail of the others", async () => {
    await alice.sendNumbered(bob, 600);
    await alice.send(bob, { action: "a" }, { type: "request" });
    expect(ids(await bob.lease({ types: ["request"], limit: 9 }))).toEqual([601]);
  });

  test("is not given for a request that a worker answered before it died", async () => {
    const nonce = await alice.send(bob, { action: "a" }, { type: "request" });
    const response = { type: "response", in_reply_to: nonce, nonce: responseNonce({ from: alice.address, nonce }) };
    await bob.send(alice, { status: "success" }, response);
    expect([await bob.lease(), await unreadIds()]).toEqual([[], []]);
  });

  test.each([
    ["/v1/leases", { limit: 0 }, "limit"],
    ["/v1/leases", { seconds: 43_201 }, "seconds"],
    ["/v1/leases", { types: ["mail"] }, "types"],
    ["/v1/leases", { max_deliveries: 0 }, "max_deliveries"],
    ["/v1/leases/extend", { receipts: ["1"] }, "not a receipt"],
    ["/v1/leases/release", {}, "Give receipts"],
    ["/v1/ack", { ids: [1] }, "the last id is 0"],
  ])("%s refuses %j", async (path, body, cause) => {
    const answer = await request("POST", path, { token: bob.token, body });
    expect([answer.status, answer.body.detail]).toEqual([400, expect.stringContaining(cause)]);
  });
});

describe("an order", () => {
  test("by sender has one message of each out at a time, even while one waits out a delay", async () => {
    await alice.sendNumbered(bob, 2);
    await bob.sendNumbered(bob, 2);
    const next = () => bob.lease({ order: "sender", limit: 9 });
    const [one, three] = await next();
    expect([one.id, three.id, await next()]).toEqual([1, 3, []]);
    await bob.update("release", [one], { delay: 5 });
    await bob.update("ack", [three]);
    expect(ids(await next())).toEqual([4]);
    clock.advance(5 * SECOND);
    expect(ids(await next())).toEqual([1]);
  });

  test("by context holds back no message that has none", async () => {
    for (const context_id of ["a", "a", undefined, undefined, "b"]) await alice.send(bob, {}, { context_id });
    expect(ids(await bob.lease({ order: "context", limit: 9 }))).toEqual([1, 3, 4, 5]);
  });

  test("by worker waits for another's messages until that one shows that it is alive", async () => {
    await alice.sendNumbered(bob, 2);
    const held = await bob.lease({ order: "worker", worker: "old" });
    expect(await bob.lease({ order: "worker", worker: "new" })).toEqual([]);
    await bob.update("extend", held, { worker: "old" });
    expect(ids(await bob.lease({ order: "worker", worker: "new" }))).toEqual([2]);
  });
});

describe("an acknowledgement by id", () => {
  test("hides the message from a read with no cursor, and leaves cursors as they were", async () => {
    await alice.sendNumbered(bob, 4);
    expect(await ack({ ids: [2, 4, 4] })).toMatchObject({ acknowledged: 0, unread: 2 });
    await bob.evict();
    expect([await unreadIds(), await unreadIds("after_id=0"), await unreadIds("after_id=1&unread=true")]).toEqual([
      [1, 3],
      [1, 2, 3, 4],
      [3],
    ]);
    expect(await bob.ack(1)).toEqual({ acknowledged: 2, unread: 1 });
  });

  test("frees its room, and its row is deleted although earlier mail is unread", async () => {
    await bob.change({ limits: { mailbox_messages: 2 } });
    await bob.sendNumbered(bob, 3);
    await ack({ ids: [2] });
    await pass(4 * DAY, bob);
    expect([await unreadIds(), ids(await bob.sql("SELECT id FROM mailbox"))]).toEqual([
      [1, 3],
      [1, 3],
    ]);
  });

  test("goes through an export, with leases and dead letters", async () => {
    await alice.sendNumbered(bob, 4);
    await bob.giveUpOn(1);
    await ack({ ids: [3] });
    const held = await bob.lease();
    expect(await move(bob.tenant, bob)).not.toHaveProperty("refusal");
    expect([ids(await bob.deadLetters()), await unreadIds(), ids(await bob.lease({ limit: 9 }))]).toEqual([
      [1],
      [2, 4],
      [4],
    ]);
    expect(await bob.update("ack", held)).toEqual([]);
  });
});

test("a leased local message takes at most 13 rows for its whole life, at one a second", async () => {
  const carol = await alice.tenant.agent("carol");
  const objects = [alice, carol, alice.tenant];
  await pass(120 * SECOND, ...objects);
  const rows = await meterRows([...objects, objectNamed("DIRECTORY", "directory")]);
  const count = 60;
  for (const _ of numbers(count)) {
    await alice.send(carol);
    await carol.update("ack", await carol.lease());
    await pass(SECOND, ...objects);
  }
  await pass(5 * DAY, ...objects);
  expect(await carol.sql("SELECT 1 FROM mailbox UNION ALL SELECT 1 FROM mailbox_states")).toEqual([]);
  expect(rows() / count).toBeGreaterThan(11);
  expect(rows() / count).toBeLessThanOrEqual(13);
}, 120_000);
