import { runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { describe, expect, test, vi } from "vitest";
import {
  alarmOf,
  clock,
  createAgent,
  DAY,
  HOUR,
  numbers,
  numbersIn,
  pass,
  quiet,
  SECOND,
} from "../../../support/workerd/index.ts";

describe("retention", () => {
  test("unread mail is kept 30 days; its expiry is counted, logged and shown to a reader whose cursor it passes", async () => {
    const [alice, bob] = [await createAgent("alice"), await createAgent("bob")];
    const nonce = await alice.send(bob, { n: 0 });
    await pass(29 * DAY, bob);
    await alice.send(bob, { n: 1 });
    await pass(DAY - SECOND, bob);
    expect(numbersIn(await bob.inbox())).toEqual([0, 1]);
    const logged = vi.spyOn(console, "info");
    await pass(2 * HOUR, bob);
    expect(logged.mock.calls.map(([line]) => JSON.parse(line))).toMatchObject([{ event: "expired_unread", nonce }]);
    logged.mockRestore();
    expect((await bob.describe()).mailbox).toMatchObject({ expired: 1, unread: 1 });
    expect(await bob.read("after_id=0")).toMatchObject({ count: 1, missed: 1, last_id: 2 });
  });

  test("ids go on after the mailbox has been emptied", async () => {
    const bob = await createAgent("bob");
    await bob.send(bob);
    await bob.ack(1);
    await pass(5 * DAY, bob);
    await bob.evict();
    await bob.send(bob);
    expect((await bob.read()).meta[0].id).toBe(2);
  });

  test("acknowledged mail beyond 16 MiB is deleted at once", async () => {
    const bob = await createAgent("bob");
    for (const _ of numbers(20)) await bob.send(bob, { x: "x".repeat(1_000_000) });
    await bob.ack(20);
    await pass(SECOND, bob);
    expect(await bob.sql("SELECT count(*) AS kept FROM mailbox")).toEqual([{ kept: 17 }]);
  });

  test("an agent with nothing left holds no alarm, timer or message row", async () => {
    const [alice, bob] = [await createAgent("alice"), await createAgent("bob")];
    expect(await alarmOf(alice.stub())).toBeNull();
    await alice.send(bob);
    await bob.ack(1);
    await pass(5 * DAY, alice, bob, alice.tenant);
    for (const object of [alice, bob, alice.tenant]) expect(await alarmOf(object.stub())).toBeNull();
    expect(clock.liveTimers()).toBe(0);
    expect([await alice.sql("SELECT * FROM sent"), await bob.sql("SELECT * FROM mailbox")]).toEqual([[], []]);
  });

  test("clean-up with 100,000 rows stored reads only the rows that are due", async () => {
    const bob = await createAgent("bob");
    await bob.send(bob);
    await pass(29 * DAY, bob);
    const many = "WITH RECURSIVE n (i) AS (SELECT 2 UNION ALL SELECT i + 1 FROM n WHERE i <= 100000)";
    const [now, day] = [clock.now(), Math.floor(clock.now() / DAY)];
    await bob.sql(
      `${many} INSERT INTO mailbox (id, received_at, size, bytes_through, sender, nonce, ats, dnssec, body) SELECT i, ?, 2, 1000 + 2 * i, 'a@b.test', i, 'pass', 0, '{}' FROM n`,
      now,
    );
    await bob.sql(
      `${many} INSERT INTO nonces (type, day, nonce, sender, digest, mailbox_id, received_at) SELECT 'message', ?, i, 'a@b.test', '', i, ? FROM n`,
      day,
      now,
    );
    await bob.evict();
    // The rows are counted once, as those of a mailbox that an earlier release has filled.
    await runInDurableObject(bob.stub(), (object) => object.alarm());
    await bob.evict();
    clock.advance(DAY + HOUR);
    const cursors = [];
    await runInDurableObject(bob.stub(), (_object, { storage: { sql } }) => {
      const exec = sql.exec.bind(sql);
      sql.exec = (...query) => cursors[cursors.push(exec(...query)) - 1];
    });
    await runDurableObjectAlarm(bob.stub());
    await quiet();
    const read = await runInDurableObject(bob.stub(), () => cursors.reduce((sum, cursor) => sum + cursor.rowsRead, 0));
    expect((await bob.describe()).mailbox).toMatchObject({ expired: 1, unread: 100_000 });
    expect(read).toBeGreaterThan(0);
    expect(read).toBeLessThan(100);
  });
});
