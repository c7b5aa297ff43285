import { expect, test } from "vitest";
import { alice, bob, cast, peer, toBob } from "../../../support/workerd/cast.ts";
import {
  call,
  clock,
  DAY,
  numbers,
  pass,
  quiet,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

cast("alice", "bob", "peer");

const ids = (messages) => messages.map(({ id }) => id);

test("a message goes there in place of its sixth delivery, and with null never does", async () => {
  await alice.send(bob);
  for (const n of numbers(5)) {
    expect(await bob.lease()).toMatchObject([{ deliveries: n + 1 }]);
    clock.advance(30 * SECOND);
  }
  await bob.update("release", await bob.lease({ max_deliveries: null }), { count: false });
  expect([await bob.deadLetters(), await bob.lease(), await bob.inbox()]).toEqual([[], [], []]);
  expect(await bob.deadLetters()).toMatchObject([{ id: 1, deliveries: 5, envelope: { from: alice.address } }]);
});

test("through leaves it, a retry gives it a new id and no deliveries, and a deletion ends it", async () => {
  await alice.sendNumbered(bob, 3);
  await bob.giveUpOn(2);
  await bob.ack(3);
  await bob.evict();
  const page = await call("GET", "/v1/dead-letters?limit=1", bob.token);
  expect([
    ids(page.messages),
    ids((await call("GET", `/v1/dead-letters?cursor=${page.next}`, bob.token)).messages),
  ]).toEqual([[1], [2]]);
  expect(await call("POST", "/v1/dead-letters/1/retry", bob.token)).toMatchObject({ id: 4 });
  expect((await bob.read("after_id=3")).messages).toEqual([page.messages[0].envelope]);
  expect(await bob.lease()).toMatchObject([{ id: 4, deliveries: 1 }]);
  await call("DELETE", `${bob.path}/dead-letters/2`, bob.tenant.token);
  for (const id of [1, 2, "x"])
    expect(verdict(await request("DELETE", `/v1/dead-letters/${id}`, bob))).toBe("404 NOT_FOUND");
});

test("it keeps its sender's share full, and expires like unread mail", async () => {
  await bob.change({ limits: { remote_mailbox_messages: 1, retention_days: 2 } });
  await transfer(await toBob());
  await bob.giveUpOn(1);
  await pass(DAY, bob);
  expect((await transfer(await toBob())).body).toMatchObject({ error: "MAILBOX_FULL", share: peer.domain });
  await pass(1.1 * DAY, bob);
  expect(await bob.describe()).toMatchObject({ dead_letters: { messages: 0, bytes: 0 }, mailbox: { expired: 1 } });
  expect(verdict(await transfer(await toBob()))).toBe("202");
});

test("a request's caller gets one error response, here or at another provider", async () => {
  const asking = { type: "request", payload: { action: "a", correlation_id: "c" } };
  const [nonce, remote] = [await alice.send(bob, asking.payload, asking), await toBob(asking)];
  await transfer(remote);
  await bob.giveUpOn(2);
  await bob.evict();
  await pass(120 * SECOND, bob);
  const payload = { status: "error", error: { code: "DEAD_LETTER" }, correlation_id: "c" };
  expect(await alice.inbox()).toMatchObject([{ from: bob.address, type: "response", in_reply_to: nonce, payload }]);
  expect(peer.taken).toMatchObject([{ in_reply_to: remote.nonce, payload }]);
});

test.each([1, 2, 5])(
  "with %i deliveries, only the message that crashes its workers goes there",
  async (max_deliveries) => {
    await alice.sendNumbered(bob, 10);
    const done = [];
    for (let run = 0; run < 60; run++) {
      const leased = await bob.lease({ limit: 10, max_deliveries, worker: `run${run}` });
      if (ids(leased).includes(4)) clock.advance(30 * SECOND);
      else if (leased.length === 0) break;
      else done.push(...ids(leased), ...(await bob.update("ack", leased)));
    }
    await quiet();
    expect([done, ids(await bob.deadLetters())]).toEqual([[1, 2, 3, 5, 6, 7, 8, 9, 10], [4]]);
  },
);
