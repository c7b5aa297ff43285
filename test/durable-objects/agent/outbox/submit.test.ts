import { describe, expect, test } from "vitest";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import {
  clock,
  numbers,
  numbersIn,
  quiet,
  request,
  SECOND,
  transferBatch,
  verdict,
  verifies,
} from "../../../support/workerd/index.ts";

cast("alice", "bob");

describe("a submit", () => {
  test("needs only to and payload, and arrives signed by the domain's published key", async () => {
    const nonce = await alice.send(bob, { body: "Hi" });
    const [message] = await bob.inbox();
    expect(message).toMatchObject({
      from: alice.address,
      to: bob.address,
      nonce,
      type: "message",
      timestamp: clock.seconds(),
    });
    expect(message.signature.headers.toSorted()).toEqual(["from", "nonce", "payload", "timestamp", "to", "type"]);
    expect(await verifies(message, alice.tenant.records)).toBe(true);
    expect(await verifies({ ...message, payload: {} }, alice.tenant.records)).toBe(false);
    expect(await alice.sent(nonce)).toMatchObject({
      status: "delivered",
      attempts: 1,
      recipients: [{ address: bob.address, status: "delivered" }],
    });
  });

  test("has its addresses normalised and an empty cc dropped before it is signed", async () => {
    await alice.send(bob.address.toUpperCase(), {}, { from: alice.address.toUpperCase(), cc: [] });
    const [message] = await bob.inbox();
    expect([message.from, message.to, "cc" in message]).toEqual([alice.address, bob.address, false]);
  });

  test("can go to the sender itself", async () => {
    await alice.send(alice);
    expect(await alice.inbox()).toHaveLength(1);
  });

  test("cannot name another sender, in its own domain or any other", async () => {
    for (const from of [`carol@${alice.tenant.domain}`, bob.address, `postmaster@${alice.tenant.domain}`]) {
      expect(verdict(await alice.submit({ from, to: bob.address, payload: {} }))).toBe("403 SENDER_MISMATCH");
    }
  });

  test("is accepted again, however late, if the content is the same, and refused if it is not", async () => {
    const message = { to: bob.address, nonce: "once", timestamp: clock.seconds(), payload: { n: 1 } };
    await Promise.all(numbers(5).map(() => alice.submit(message)));
    clock.advance(600 * SECOND);
    expect((await alice.submit(message)).body).toEqual({ status: "accepted", nonce: "once" });
    expect(verdict(await alice.submit({ ...message, payload: { n: 2 } }))).toBe("409 NONCE_REUSED");
    expect(verdict(await alice.submit({ ...message, nonce: "new" }))).toBe("400 TIMESTAMP_EXPIRED");
    await quiet();
    expect(numbersIn(await bob.inbox())).toEqual([1]);
  });

  test("is refused when its signature would take it over the size limit", async () => {
    const answer = await alice.submit({ to: bob.address, payload: { x: "x".repeat(1_048_400) } });
    expect(verdict(answer)).toBe("413 MESSAGE_TOO_LARGE");
  });

  test("gets 503, and queues nothing, when the write fails", async () => {
    await alice.sql("CREATE TRIGGER broken BEFORE INSERT ON sent BEGIN SELECT RAISE(ABORT, 'disk'); END");
    expect(verdict(await alice.submit({ to: bob.address, payload: {} }))).toBe("503 UNAVAILABLE");
    expect((await alice.describe()).outbox).toEqual({ messages: 0, bytes: 0 });
  });

  test("of 350 messages in batches arrives in order", async () => {
    await alice.sendNumbered(bob, 350);
    expect(numbersIn(await bob.inbox())).toEqual(numbers(350));
  });

  test("in a batch is answered item by item", async () => {
    const results = await transferBatch([{ to: bob.address }, { to: bob.address, payload: {} }], {
      token: alice.token,
    });
    expect(results.map(verdict)).toEqual(["400 INVALID_MESSAGE", "202"]);
    expect(results[1].nonce).toMatch(/^[0-9a-f-]{36}$/);
  });

  test("that was never made has no status, and neither has another agent's", async () => {
    const nonce = await alice.send(bob);
    expect(verdict(await request("GET", `/v1/sent/${nonce}`, { token: bob.token }))).toBe("404 NOT_FOUND");
  });

  test("with an awkward nonce can be asked after", async () => {
    const nonce = await alice.send(bob, {}, { nonce: "a/b c'%?é" });
    expect(await alice.sent(nonce)).toMatchObject({ nonce, status: "delivered" });
  });
});
