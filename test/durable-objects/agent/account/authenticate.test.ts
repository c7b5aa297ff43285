import { describe, expect, test } from "vitest";
import { alice, cast } from "../../../support/workerd/cast.ts";
import { ATP, basic, numbers, request, verdict } from "../../../support/workerd/index.ts";

cast("alice", "bob");

describe("Basic credentials", () => {
  const read = async (user, secret) =>
    verdict(await request("GET", `${ATP}/messages`, { headers: basic(user, secret) }));

  test("take a password or a token, each only with its own address", async () => {
    const carol = await alice.tenant.agent("carol", { password: "open: sesame" });
    expect(await read(carol.address.toUpperCase(), "open: sesame")).toBe("200");
    expect(await read(carol.address, carol.token)).toBe("200");
    for (const [user, secret] of [
      [alice.address, "open: sesame"],
      [alice.address, carol.token],
      [alice.address, ""],
      ["carol", "x"],
      ["x@nowhere.test", "x"],
    ]) {
      expect(await read(user, secret)).toBe("401 UNAUTHORIZED");
    }
  });

  test("stop working as soon as the password changes", async () => {
    const carol = await alice.tenant.agent("carol", { password: "first" });
    await read(carol.address, "first");
    await carol.change({ password: "second" });
    expect([await read(carol.address, "first"), await read(carol.address, "second")]).toEqual([
      "401 UNAUTHORIZED",
      "200",
    ]);
  });

  test("count guesses from one IPv6 network together", async () => {
    const carol = await alice.tenant.agent("carol", { password: "right" });
    const guess = (n) =>
      request("GET", `${ATP}/messages`, { headers: basic(carol.address, `${n}`), source: `[2001:db8::${n}]` });
    expect((await Promise.all(numbers(15).map(guess))).map(verdict)).toContain("429 RATE_LIMITED");
  });

  test("throttle guessing without shutting out the owner", async () => {
    const carol = await alice.tenant.agent("carol", { password: "right" });
    expect(new Set(await Promise.all(numbers(30).map(() => read(carol.address, "right"))))).toEqual(new Set(["200"]));
    const guesses = await Promise.all(numbers(15).map((n) => read(carol.address, `wrong${n}`)));
    expect(guesses).toContain("429 RATE_LIMITED");
    expect(await read(carol.address, "right")).toBe("200");
    await carol.change({ password: "new" });
    const elsewhere = { headers: basic(carol.address, "new"), source: "192.0.2.9" };
    expect(verdict(await request("GET", `${ATP}/messages`, elsewhere))).toBe("200");
  });
});
