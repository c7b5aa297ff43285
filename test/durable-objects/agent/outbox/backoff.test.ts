import { runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { alice, bounces, cast, peer, statusOf } from "../../../support/workerd/cast.ts";
import {
  alarmOf,
  dns,
  HOUR,
  MINUTE,
  numbers,
  numbersIn,
  pass,
  reply,
  SECOND,
  transfer,
  verifies,
} from "../../../support/workerd/index.ts";

cast("alice", "peer");

describe("retries", () => {
  test.each([408, 429, 451, 500, 503])("one %i is retried within two seconds", async (status) => {
    peer.answer = () => (peer.offered.length === 1 ? reply(status, { error: "BUSY" }) : undefined);
    const nonce = await alice.send(peer.at("bob"));
    expect(await alice.sent(nonce)).toMatchObject({ status: "queued", attempts: 1, recipients: [{ error: "BUSY" }] });
    await pass(2 * SECOND, alice);
    expect(await alice.sent(nonce)).toMatchObject({ status: "delivered", attempts: 2 });
  });

  test("SERVFAIL in discovery is retried", async () => {
    dns.failing.add(`_atp.${peer.domain}`);
    const nonce = await alice.send(peer.at("bob"));
    expect(await statusOf(nonce)).toBe("queued");
    dns.failing.clear();
    await pass(2 * SECOND, alice);
    expect(await statusOf(nonce)).toBe("delivered");
  });

  test("Retry-After is honoured, even when mail comes from that domain", async () => {
    peer.answer = () => reply(429, {}, { "Retry-After": "120" });
    await alice.send(peer.at("bob"));
    await transfer(await peer.sign({ to: alice.address }));
    await pass(119 * SECOND, alice);
    expect(peer.offered).toHaveLength(1);
    await pass(2 * SECOND, alice);
    expect(peer.offered).toHaveLength(2);
  });

  test("500 messages for a failing host cost one probe per interval, and then arrive in order", async () => {
    peer.capabilities = ["batch"];
    peer.answer = () => reply(503);
    await alice.sendNumbered(peer.at("bob"), 500);
    const before = peer.offered.length;
    await pass(10 * MINUTE, alice);
    expect(peer.posts.length).toBeGreaterThanOrEqual(10);
    expect(peer.posts.length).toBeLessThanOrEqual(11);
    expect(peer.offered.length - before).toBe(peer.posts.length - 1);
    peer.answer = () => undefined;
    await pass(HOUR, alice);
    expect(numbersIn(peer.taken)).toEqual(numbers(500));
  });

  test.each(["silent", "answering 503"])("verified mail from a domain that was %s wakes its lane", async (how) => {
    if (how === "silent") peer.stop();
    peer.answer = () => reply(503, {}, { "Retry-After": "1" });
    const nonce = await alice.send(peer.at("bob"));
    await pass(3 * HOUR, alice);
    peer.start();
    peer.answer = () => undefined;
    await transfer(await peer.sign({ to: alice.address }));
    await pass(SECOND, alice);
    expect(await statusOf(nonce)).toBe("delivered");
  });

  test("a peer that returns at hour 47 gets the mail, signed afresh under the same nonce", async () => {
    peer.stop();
    const nonce = await alice.send(peer.at("bob"));
    await pass(47 * HOUR, alice);
    await alice.evict();
    peer.start();
    await pass(HOUR, alice);
    const [message] = peer.taken;
    expect([message.nonce, message.timestamp]).toEqual([nonce, Math.floor(peer.posts[0].at / SECOND)]);
    expect(await verifies(message, alice.tenant.records)).toBe(true);
    expect(await bounces()).toEqual([]);
  });

  test("a peer that stays away causes a bounce at hour 48, with the last error", async () => {
    peer.answer = () => reply(503, { error: "BUSY", detail: "Disk full" });
    const nonce = await alice.send(peer.at("bob"), { ack_required: true });
    await pass(48 * HOUR - SECOND, alice);
    expect(await statusOf(nonce)).toBe("queued");
    await pass(2 * SECOND, alice);
    expect(await bounces()).toMatchObject([
      { original_nonce: nonce, error: "DELIVERY_EXPIRED", detail: expect.stringContaining("Disk full") },
    ]);
    expect(await statusOf(nonce)).toBe("bounced");
    expect(await alice.sql("SELECT * FROM holds")).toEqual([]);
  });

  test("a lost alarm is set again when the object wakes", async () => {
    peer.stop();
    const nonce = await alice.send(peer.at("bob"));
    await runInDurableObject(alice.stub(), (_object, state) => state.storage.deleteAlarm());
    await alice.evict();
    peer.start();
    expect(await alarmOf(alice.stub())).not.toBeNull();
    await pass(2 * SECOND, alice);
    expect(await statusOf(nonce)).toBe("delivered");
  });

  test("a refusal over our key is retried for 15 minutes, and then bounces", async () => {
    peer.answer = () =>
      reply(403, { error: "ATK verification failed", error_message: "Signature verification failed" });
    const nonce = await alice.send(peer.at("bob"), {});
    await pass(14 * MINUTE, alice);
    expect(await statusOf(nonce)).toBe("queued");
    await pass(2 * MINUTE, alice);
    expect(await bounces()).toMatchObject([{ error: "ATK verification failed" }]);
  });

  test("a key that the peer comes to see within that time loses and reorders nothing", async () => {
    peer.answer = () => reply(403, { error: "ATK_KEY_NOT_FOUND" });
    await alice.sendNumbered(peer.at("bob"), 3);
    await pass(5 * MINUTE, alice);
    peer.answer = () => undefined;
    await pass(MINUTE, alice);
    expect(numbersIn(peer.taken)).toEqual([0, 1, 2]);
  });
});
