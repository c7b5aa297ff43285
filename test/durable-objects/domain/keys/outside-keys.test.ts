import { describe, expect, test } from "vitest";
import {
  check,
  keyHolder,
  paste,
  provenTenant,
  revoke,
  rotate,
  selectorsIn,
  states,
  strictPeer,
} from "../../../support/workerd/domains.ts";
import {
  createAgent,
  createTenant,
  dns,
  MINUTE,
  Peer,
  pass,
  quiet,
  request,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

async function registered() {
  const tenant = await provenTenant();
  const [alice, holder] = [await tenant.agent("sender"), await keyHolder(tenant)];
  await rotate(tenant, { selector: "Laptop", public_key: holder.publicKey });
  await paste(tenant);
  await check(tenant);
  return { tenant, alice, holder };
}

describe("mail signed with an outside key", () => {
  test("needs no credential, and reaches a peer and a neighbour untouched, once", async () => {
    const { holder } = await registered();
    const [peer, bob] = [await strictPeer(), await createAgent()];
    const message = await holder.sign({ to: peer.at("x"), cc: [bob.address] });
    expect([verdict(await transfer(message)), verdict(await transfer(message))]).toEqual(["202", "202"]);
    await quiet();
    expect([peer.taken, await bob.inbox()]).toEqual([[message], [message]]);
  });

  test("keeps its signature when it comes with the agent's token, beside mail that the provider signs", async () => {
    const { alice, holder } = await registered();
    const peer = await strictPeer();
    await alice.submit(await holder.sign({ to: peer.at("x") }));
    await alice.send(peer.at("x"));
    expect(selectorsIn(peer.taken)).toEqual(["laptop", "ap1"]);
  });

  test("is refused when it is altered, is from no agent, or comes with another agent's token", async () => {
    const { tenant, holder } = await registered();
    const message = await holder.sign({ to: "x@example.org" });
    expect(verdict(await transfer({ ...message, payload: {} }))).toBe("403 ATK_SIGNATURE_INVALID");
    expect(verdict(await transfer(await holder.sign({ from: holder.at("nobody"), to: "x@example.org" })))).toBe(
      "403 SENDER_MISMATCH",
    );
    expect(verdict(await (await tenant.agent()).submit(message))).toBe("403 SENDER_MISMATCH");
  });

  test("bounces once it is 300 s old", async () => {
    const { alice, holder } = await registered();
    const peer = await Peer.create();
    peer.stop();
    const message = await holder.sign({ to: peer.at("x") });
    await transfer(message);
    await pass(6 * MINUTE, alice);
    expect(await alice.inbox()).toMatchObject([{ payload: { original_nonce: message.nonce } }]);
  });

  test("is not relayed before DNS shows the key, which it may do as SPKI", async () => {
    const [tenant, peer] = [await provenTenant(), await Peer.create()];
    const [holder] = [await keyHolder(tenant), await tenant.agent("sender")];
    await rotate(tenant, { selector: "laptop", public_key: holder.publicKey });
    expect(verdict(await transfer(await holder.sign({ to: peer.at("x") })))).toBe("403 RELAY_DENIED");
    dns.add(holder.keyId, "TXT", `v=atp1 k=ed25519 p=MCowBQYDK2VwAyEA${holder.publicKey}`);
    await check(tenant);
    expect(await states(tenant)).toEqual(["ap1 active", "laptop active"]);
  });

  test("is refused from the moment of revocation, whatever DNS still shows", async () => {
    const { tenant, alice, holder } = await registered();
    expect(await revoke(tenant, "laptop")).toMatchObject({ state: "revoked", next: null });
    expect(verdict(await transfer(await holder.sign({ to: alice.address })))).toBe("403 ATK_KEY_REVOKED");
    expect(verdict(await transfer(await holder.sign({ to: "x@example.org" })))).toBe("403 RELAY_DENIED");
    const body = { selector: "again", public_key: holder.publicKey };
    expect(verdict(await request("POST", `${tenant.path}/keys`, { token: tenant.token, body }))).toBe(
      "400 INVALID_KEY",
    );
  });
});

describe("registering an outside key", () => {
  test.each([
    [{ selector: "ap7" }, "400 INVALID_REQUEST"],
    [{ selector: "a.b\nsend" }, "400 INVALID_REQUEST"],
    [{ selector: undefined }, "400 INVALID_REQUEST"],
    [{ selector: "taken" }, "409 ALREADY_EXISTS"],
    [{ public_key: "not a key" }, "400 INVALID_KEY"],
    [{ algorithm: "rsa" }, "400 INVALID_KEY"],
  ])("with %j gets %s", async (changes, expected) => {
    const tenant = await createTenant();
    await rotate(tenant, { selector: "taken", public_key: (await keyHolder(tenant)).publicKey });
    const body = { selector: "new", public_key: (await keyHolder(tenant)).publicKey, ...changes };
    expect(verdict(await request("POST", `${tenant.path}/keys`, { token: tenant.token, body }))).toBe(expected);
  });
});
