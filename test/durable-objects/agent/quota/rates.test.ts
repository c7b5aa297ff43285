import { describe, expect, test } from "vitest";
import { clock, createAgent, MINUTE, Peer, pass, SECOND, transfer, verdict } from "../../../support/workerd/index.ts";
import { each, from, TWO_THEN } from "../../../support/workerd/limits.ts";

describe("rates", () => {
  test("an agent's sending is limited, and allowed again after Retry-After", async () => {
    const alice = await createAgent("alice", { send_per_minute: 2 });
    const send = () => alice.submit({ to: alice.address, payload: {} });
    expect(await each(3, send)).toEqual(TWO_THEN("RATE_LIMITED"));
    clock.advance((await send()).body.retry_after * SECOND);
    expect(verdict(await send())).toBe("202");
  });

  test("a tenant's sending is limited across its agents, and no other tenant's is", async () => {
    const first = await createAgent("a", { tenant_send_per_minute: 2 });
    const agents = [first, await first.tenant.agent(), await first.tenant.agent(), await createAgent()];
    const verdicts = await each(4, (n) => agents[n].submit({ to: first.address, payload: {} }));
    expect(verdicts).toEqual([...TWO_THEN("RATE_LIMITED"), "202"]);
  });

  test.each(["remote_per_minute", "tenant_remote_per_minute"])(
    "%s limits one remote domain and not another",
    async (limit) => {
      const [bob, loud, calm] = [await createAgent("bob", { [limit]: 2 }), await Peer.create(), await Peer.create()];
      expect(await each(4, (n) => from(n < 3 ? loud : calm, bob))).toEqual([...TWO_THEN("RATE_LIMITED"), "202"]);
    },
  );

  test("subdomains share their domain's allowance", async () => {
    const bob = await createAgent("bob", { remote_per_minute: 2 });
    const verdicts = await each(3, async (n) => from(await Peer.create({ domain: `s${n}.loud.org` }), bob));
    expect(verdicts).toEqual(TWO_THEN("RATE_LIMITED"));
  });

  test("an agent's receiving is limited over all domains", async () => {
    const bob = await createAgent("bob", { receive_per_minute: 2 });
    expect(await each(3, async () => from(await Peer.create(), bob))).toEqual(TWO_THEN("RATE_LIMITED"));
  });

  test("forgeries and replays do not use up a domain's allowance", async () => {
    const [bob, peer] = [await createAgent("bob", { remote_per_minute: 2 }), await Peer.create()];
    const message = await peer.sign({ to: bob.address });
    await each(5, () => transfer(message));
    await each(5, () => transfer({ ...message, nonce: "forged" }));
    expect(verdict(await from(peer, bob))).toBe("202");
  });

  test("a wrong token does not use up a tenant's allowance", async () => {
    const alice = await createAgent("alice", { tenant_send_per_minute: 1 });
    const token = alice.token.replace(/.{4}$/, "0000");
    await each(3, () => transfer({ to: alice.address, payload: {} }, { token }));
    expect(verdict(await alice.submit({ to: alice.address, payload: {} }))).toBe("202");
  });

  test("local mail that meets a rate waits and is delivered", async () => {
    const [alice, bob] = [await createAgent(), await createAgent("bob", { remote_per_minute: 2 })];
    await alice.sendNumbered(bob, 4);
    expect(await bob.inbox()).toHaveLength(2);
    await pass(2 * MINUTE, alice);
    expect(await bob.inbox()).toHaveLength(4);
  });
});
