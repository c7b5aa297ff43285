import { describe, expect, test } from "vitest";
import { bob, cast } from "../../support/workerd/cast.ts";
import { check, keyHolder, paste, provenTenant, replace, revoke, rotate } from "../../support/workerd/domains.ts";
import { publish, subscribe } from "../../support/workerd/events.ts";
import { dns, MINUTE, Peer, pass, quiet, transfer, verdict } from "../../support/workerd/index.ts";

cast("bob");

const verdictsOf = async (agent) => (await agent.read()).meta.map(({ ats, atk }) => `${ats} ${atk}`);
const keyName = ({ domain }) => `ap1.atk._atp.${domain}`;
const fail = (tenant) => dns.failing.add(keyName(tenant)).add(`ats._atp.${tenant.domain}`);
const policy = (text) => (tenant) => replace(`ats._atp.${tenant.domain}`, "TXT", `v=atp1 ${text}`);

/** An agent whose domain's DNS is changed behind the provider's back, longer ago than any cache lasts. */
async function senderAfter(change) {
  const tenant = await provenTenant();
  const alice = await tenant.agent();
  await change(tenant);
  await pass(6 * MINUTE);
  return alice;
}

describe("local mail is judged by DNS", () => {
  test.each([
    ["as published", () => {}, "pass pass"],
    ["with no policy", ({ domain }) => dns.remove(`ats._atp.${domain}`), "neutral pass"],
    ["with a policy that lists addresses", policy("allow=ip:192.0.2.7 deny=all"), "neutral pass"],
    ["that has stopped answering", (tenant) => fail(tenant), "neutral pass"],
  ])("%s", async (_name, change, expected) => {
    await (await senderAfter(change)).send(bob);
    expect(await verdictsOf(bob)).toEqual([expected]);
  });

  const revokedInDns = (tenant) => {
    const { value } = dns.records.find(({ name }) => name === keyName(tenant));
    replace(keyName(tenant), "TXT", `${value} t=r`);
  };
  const anotherKey = async (tenant) =>
    replace(keyName(tenant), "TXT", `v=atp1 k=ed25519 p=${(await Peer.create()).publicKey}`);

  test.each([
    ["ATS_VALIDATION_FAILED", "bounced", policy("deny=all")],
    ["ATK_KEY_NOT_FOUND", "queued", (tenant) => dns.remove(keyName(tenant))],
    ["ATK_KEY_REVOKED", "queued", revokedInDns],
    ["ATK_SIGNATURE_INVALID", "queued", anotherKey],
  ])(
    "and with %s it is %s, within the tenant too, and a later outage changes nothing",
    async (error, status, change) => {
      const alice = await senderAfter(change);
      const colleague = await alice.tenant.agent();
      const nonces = [await alice.send(bob), await alice.send(colleague)];
      await pass(17 * MINUTE, alice);
      for (const nonce of nonces) expect((await alice.sent(nonce)).recipients).toMatchObject([{ status, error }]);
      fail(alice.tenant);
      await pass(6 * MINUTE, alice);
      await alice.send(bob);
      await pass(40 * MINUTE, alice);
      expect([await bob.inbox(), await colleague.inbox()]).toEqual([[], []]);
    },
  );

  test("at the time of delivery, for queued mail and events", async () => {
    const alice = await senderAfter(() => {});
    await subscribe(bob, alice);
    await bob.ack((await bob.read()).last_id);
    await bob.tenant.change({ paused: true });
    await alice.send(bob);
    await publish(alice, {});
    revokedInDns(alice.tenant);
    await pass(6 * MINUTE, alice);
    await bob.tenant.change({ paused: false });
    await pass(10 * MINUTE, alice);
    expect(await bob.inbox()).toEqual([]);
  });

  test("and waits after a revocation until DNS shows the next key", async () => {
    const alice = await senderAfter((tenant) => revoke(tenant, "ap1"));
    await alice.send(bob);
    await pass(20 * MINUTE, alice);
    expect(await bob.inbox()).toEqual([]);
    await paste(alice.tenant);
    await check(alice.tenant);
    await pass(40 * MINUTE, alice);
    expect(await verdictsOf(bob)).toEqual(["pass pass"]);
  });
});

describe.each([
  ["as a submit", () => ({})],
  ["as a transfer", () => ({ "ATP-Recipients": bob.tenant.domain })],
])("mail under an outside key that comes %s", (_name, headers) => {
  async function attempt(change, from = "sender") {
    const tenant = await provenTenant();
    const [alice, holder] = [await tenant.agent("sender"), await keyHolder(tenant)];
    await rotate(tenant, { selector: "laptop", public_key: holder.publicKey });
    await paste(tenant);
    await check(tenant);
    await change(tenant, alice);
    const answer = await transfer(await holder.sign({ from: holder.at(from), to: bob.address }), {
      headers: headers(),
    });
    await quiet();
    return [verdict(answer), (await bob.inbox()).length];
  }

  test.each([
    ["202", 1, () => {}],
    ["403 ATS_VALIDATION_FAILED", 0, policy("deny=ip:192.0.2.0/24")],
    ["403 ATK_KEY_NOT_FOUND", 0, ({ domain }) => dns.remove(`laptop.atk._atp.${domain}`)],
    ["403 ATK_KEY_REVOKED", 0, (tenant) => revoke(tenant, "laptop")],
    ["403 DOMAIN_SUSPENDED", 0, (tenant) => tenant.change({ status: "suspended" })],
    ["403 AGENT_SUSPENDED", 0, (_tenant, alice) => alice.change({ status: "suspended" })],
    ["503 UNAVAILABLE", 0, (tenant) => tenant.change({ paused: true })],
  ])("gets %s", async (expected, delivered, change) => {
    expect(await attempt(change)).toEqual([expected, delivered]);
  });

  test("cannot come from the postmaster", async () => {
    expect(await attempt(() => {}, "postmaster")).toEqual(["403 SENDER_MISMATCH", 0]);
  });
});

test("a key that only DNS knows sends for a hosted domain, unless the domain or the agent is suspended", async () => {
  const tenant = await provenTenant();
  const [alice, holder] = [await tenant.agent("sender"), await keyHolder(tenant)];
  dns.add(holder.keyId, "TXT", `v=atp1 k=ed25519 p=${holder.publicKey}`);
  const send = async (name) => verdict(await transfer(await holder.sign({ from: holder.at(name), to: bob.address })));
  await alice.change({ status: "suspended" });
  expect([await send("elsewhere"), await send("sender")]).toEqual(["202", "403 AGENT_SUSPENDED"]);
  await tenant.change({ paused: true });
  expect(await send("sender")).toBe("202");
  await tenant.change({ status: "suspended" });
  expect(await send("elsewhere")).toBe("403 DOMAIN_SUSPENDED");
});
