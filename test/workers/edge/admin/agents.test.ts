import { describe, expect, test } from "vitest";
import {
  ATP,
  basic,
  call,
  createAgent,
  createTenant,
  HOUR,
  Peer,
  pass,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

describe("an agent", () => {
  test.each([
    ["postmaster", "403 NAME_RESERVED"],
    ["a+b", "400 INVALID_ADDRESS"],
    ["a@b.test", "400 INVALID_ADDRESS"],
    ["x".repeat(64), "400 INVALID_ADDRESS"],
    ["BOB", "409 ALREADY_EXISTS"],
  ])("cannot be named %s", async (name, expected) => {
    const { tenant } = await createAgent("bob");
    expect(verdict(await request("POST", `${tenant.path}/agents`, { token: tenant.token, body: { name } }))).toBe(
      expected,
    );
  });

  test("is listed page by page", async () => {
    const tenant = await createTenant();
    for (const name of ["c", "a", "b"]) await tenant.agent(name);
    const first = await call("GET", `${tenant.path}/agents?limit=2`, tenant.token);
    const second = await call("GET", `${tenant.path}/agents?limit=2&cursor=${first.next}`, tenant.token);
    expect([...first.agents, ...second.agents].map(({ name }) => name)).toEqual(["a", "b", "c"]);
    expect(second.next).toBeNull();
  });

  test("that is suspended is shut out at once, and its queued mail waits until it is resumed", async () => {
    const [alice, peer] = [await createAgent("alice"), await Peer.create()];
    peer.stop();
    await alice.send(peer.at("bob"));
    await alice.change({ status: "suspended" });
    peer.start();
    expect(verdict(await request("GET", `${ATP}/messages`, { token: alice.token }))).toBe("403 AGENT_SUSPENDED");
    expect(verdict(await transfer(await peer.sign({ to: alice.address })))).toBe("403 RECIPIENT_SUSPENDED");
    await pass(HOUR, alice);
    expect(peer.taken).toEqual([]);
    await alice.change({ status: "active" });
    await pass(SECOND, alice);
    expect(peer.taken).toHaveLength(1);
  });

  test("that is deleted passes neither mail nor credentials to a new one of its name", async () => {
    const tenant = await createTenant();
    const old = await tenant.agent("bob", { password: "old" });
    await old.send(old);
    expect((await call("DELETE", old.path, tenant.token)).discarded).toEqual({ unread: 1, queued: 0 });
    expect(verdict(await request("DELETE", old.path, { token: tenant.token }))).toBe("404 NOT_FOUND");
    const successor = await tenant.agent("bob");
    expect(await successor.inbox()).toEqual([]);
    for (const options of [{ token: old.token }, { headers: basic(old.address, "old") }]) {
      expect(verdict(await request("GET", `${ATP}/messages`, options))).toBe("401 UNAUTHORIZED");
    }
    await successor.send(successor);
    expect(await successor.inbox()).toHaveLength(1);
  });
});
