import { describe, expect, test } from "vitest";
import { alice, bob, cast } from "../../../support/workerd/cast.ts";
import { ATP, numbers, numbersIn, pause, request, verdict } from "../../../support/workerd/index.ts";

cast("alice", "bob");

describe("reading", () => {
  test("does not consume, pages by cursor, and starts after the last acknowledgement", async () => {
    await alice.sendNumbered(bob, 5);
    const page = async (query) => numbersIn((await bob.read(query)).messages);
    expect([await page("limit=2"), await page("limit=2"), await page("after_id=2&limit=2")]).toEqual([
      [0, 1],
      [0, 1],
      [2, 3],
    ]);
    expect(await bob.ack(3)).toEqual({ acknowledged: 3, unread: 2 });
    expect(await bob.ack(1)).toEqual({ acknowledged: 3, unread: 2 });
    expect([await page(""), await page("after_id=0")]).toEqual([[3, 4], numbers(5)]);
    expect(await bob.read("after_id=5")).toMatchObject({ count: 0, last_id: 5 });
  });

  test("cannot read from, or acknowledge, an id that has not arrived", async () => {
    expect(verdict(await request("GET", `${ATP}/messages?after_id=1`, { token: bob.token }))).toBe(
      "400 INVALID_REQUEST",
    );
    const answer = await request("POST", "/v1/ack", { token: bob.token, body: { through: 1 } });
    expect(verdict(answer)).toBe("400 INVALID_REQUEST");
  });

  test.each(["limit=0", "limit=x", "after_id=-1", "after_id=1.5", "wait=soon"])(
    "refuses %s and names it",
    async (query) => {
      const answer = await request("GET", `${ATP}/messages?${query}`, { token: bob.token });
      expect([verdict(answer), answer.body.detail.split(":")[0]]).toEqual(["400 INVALID_REQUEST", query.split("=")[0]]);
    },
  );

  test("bounds a page by bytes", async () => {
    for (const _ of numbers(6)) await alice.send(bob, { x: "x".repeat(1_000_000) });
    expect(await bob.read()).toMatchObject({ count: 5, last_id: 5 });
  });

  test("with wait returns when mail arrives", async () => {
    const waiting = bob.read("wait=30");
    await pause(50);
    await alice.submit({ to: bob.address, payload: { n: 7 } });
    expect(numbersIn((await waiting).messages)).toEqual([7]);
  });

  test("with wait lets the object be evicted meanwhile", async () => {
    const { evictDurableObject } = await import("cloudflare:test");
    const waiting = bob.read("wait=30");
    await pause(100);
    await evictDurableObject(bob.stub());
    await alice.submit({ to: bob.address, payload: { n: 7 } });
    expect(numbersIn((await waiting).messages)).toEqual([7]);
  });

  test("with wait returns nothing when the time is up", async () => {
    expect(await bob.read("wait=0.05")).toMatchObject({ count: 0, last_id: 0 });
  });

  test("with wait ends when the token is revoked", async () => {
    const waiting = request("GET", `${ATP}/messages?wait=30`, { token: bob.token });
    await pause(50);
    await request("POST", `${bob.path}/tokens`, { token: bob.tenant.token, body: { revoke_others: true } });
    expect(verdict(await waiting)).toBe("401 UNAUTHORIZED");
  });
});
