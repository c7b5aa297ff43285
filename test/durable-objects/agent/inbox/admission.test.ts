import { describe, expect, test } from "vitest";
import { call, createAgent, Peer, quiet, transfer, verdict } from "../../../support/workerd/index.ts";

describe("allowing and blocking", () => {
  test("an agent blocks a domain and allows one sender in it", async () => {
    const [bob, peer] = [await createAgent("bob"), await Peer.create()];
    await call("PATCH", "/v1/agent", bob.token, {
      policy: { block: [peer.domain.toUpperCase()], allow: [peer.at("friend"), "*"] },
    });
    const as = async (name) => verdict(await transfer(await peer.sign({ to: bob.address, from: peer.at(name) })));
    expect([await as("stranger"), await as("friend+tag")]).toEqual(["403 SENDER_BLOCKED", "202"]);
  });

  test("a tenant's block applies to all of its agents, and to local senders, who get a bounce", async () => {
    const [alice, bob] = [await createAgent("alice"), await createAgent("bob")];
    await call("PATCH", bob.tenant.path, bob.tenant.token, { policy: { block: [alice.address] } });
    await alice.send(bob);
    await quiet();
    expect([await bob.inbox(), (await alice.inbox())[0].payload.error]).toEqual([[], "SENDER_BLOCKED"]);
  });
});
