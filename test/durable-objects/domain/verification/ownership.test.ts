import { runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import {
  check,
  claim,
  namesUnder,
  newDomain,
  paste,
  provenTenant,
  replace,
  statusOf,
  view,
} from "../../../support/workerd/domains.ts";
import {
  alarmOf,
  call,
  createAgent,
  createTenant,
  DAY,
  dns,
  HOUR,
  MINUTE,
  OPERATOR,
  Peer,
  pass,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

const proofOf = (tenant) => tenant.records.find(({ name }) => name.startsWith("claim."));

describe("a claim", () => {
  test("becomes active by itself once DNS shows its proof, and then sends and receives", async () => {
    const [tenant, peer] = [await createTenant(newDomain()), await Peer.create()];
    const bob = await tenant.agent("bob");
    await pass(5 * MINUTE, tenant);
    expect(verdict(await transfer(await peer.sign({ to: bob.address })))).toBe("403 RELAY_DENIED");
    await paste(tenant);
    await pass(2 * MINUTE, tenant);
    expect(verdict(await transfer(await peer.sign({ to: bob.address })))).toBe("202");
    await bob.send(peer.at("x"));
    expect(peer.taken).toHaveLength(1);
    const { domains } = await call("GET", "/v1/domains?limit=1000", OPERATOR);
    expect(domains.find(({ domain }) => domain === tenant.domain).status).toBe("active");
  });

  test("that is unproven neither blocks the true owner nor gains from the owner's records", async () => {
    const domain = newDomain();
    const [earlier, owner, later] = [
      await createTenant(domain),
      await createTenant(domain),
      await createTenant(domain),
    ];
    await paste(owner);
    const statuses = [await check(earlier), await check(later), await check(owner), await check(later)];
    expect(statuses.map(({ status }) => status)).toEqual(["pending", "pending", "active", "pending"]);
    expect((await call("GET", owner.path, OPERATOR)).claim).toBe(owner.claim);
    expect(verdict(await claim(domain))).toBe("409 ALREADY_EXISTS");
  });

  test("is the only active one when DNS proves two at the same moment", async () => {
    const domain = newDomain();
    const rivals = [await createTenant(domain), await createTenant(domain)];
    dns.records.push(...rivals.map(proofOf));
    const reports = await Promise.all(rivals.map(check));
    expect(reports.map(({ status }) => status).sort()).toEqual(["active", "pending"]);
    expect(reports.find(({ status }) => status === "pending").ownership.detail).toContain("Remove its proof");
  });

  test("of a new owner displaces the former owner's, and shares no mail with it", async () => {
    const [former, alice] = [await provenTenant(), await createAgent()];
    const old = await former.agent("bob");
    await alice.send(old, { n: 1 });
    dns.remove(proofOf(former).name);
    const owner = await createTenant(former.domain);
    const bob = await owner.agent("bob");
    await paste(owner);
    expect([(await check(owner)).status, await statusOf(former)]).toEqual(["active", "moved"]);
    await alice.send(bob, { n: 2 });
    expect([await old.inbox(), await bob.inbox()]).toMatchObject([[{ payload: { n: 1 } }], [{ payload: { n: 2 } }]]);
    // As a stale cache would show it.
    await paste(former);
    expect([(await check(former)).status, await statusOf(owner)]).toEqual(["moved", "active"]);
  });

  test("inside the provider's zone is refused", async () => {
    expect(verdict(await claim(`${"a".repeat(24)}.atp.example.net`))).toBe("400 INVALID_DOMAIN");
  });

  test.each([
    ["https://example.com/", "is a URL"],
    ["bot@example.com", "is an address"],
    ["co.uk", "public suffix"],
  ])("to %s is told that it %s", async (domain, cause) => {
    expect((await claim(domain)).body).toEqual({ error: "INVALID_DOMAIN", detail: expect.stringContaining(cause) });
  });

  test("is reached under any spelling of its domain", async () => {
    const tenant = await createTenant("Bücher.COM.");
    const { records } = await call("GET", `/v1/domains/${encodeURIComponent(" BÜCHER.com. ")}/dns`, tenant.token);
    expect(records[0].name).toBe("_atp.xn--bcher-kva.com");
  });
});

describe("a hosted domain", () => {
  test("that moves away stops capturing mail, keeps its data, and can come back", async () => {
    const [tenant, alice] = [await provenTenant(), await createAgent()];
    const bob = await tenant.agent("bob");
    await alice.send(bob);
    dns.remove(`_atp.${tenant.domain}`);
    const successor = await Peer.create({ domain: tenant.domain });
    await pass(HOUR + 10 * MINUTE, tenant);
    expect(await statusOf(tenant)).toBe("moved");
    await alice.send(bob);
    expect([successor.taken.length, (await bob.inbox()).length]).toEqual([1, 1]);
    expect(verdict(await bob.submit({ to: alice.address, payload: {} }))).toBe("403 DOMAIN_NOT_ACTIVE");
    await paste(tenant);
    await pass(HOUR, tenant);
    await alice.send(bob);
    expect(await bob.inbox()).toHaveLength(2);
  });

  test("goes on taking mail while peers may still hold its old SVCB record", async () => {
    const tenant = await provenTenant();
    replace(`_atp.${tenant.domain}`, "SVCB", "1 elsewhere.example.org. port=443");
    expect(await check(tenant)).toMatchObject({
      status: "active",
      ownership: { detail: expect.stringContaining("moved from") },
    });
    await pass(9 * MINUTE, tenant);
    expect(await statusOf(tenant)).toBe("active");
    await pass(MINUTE, tenant);
    expect(await statusOf(tenant)).toBe("moved");
  });

  test("that is moving in has a day to change its SVCB record", async () => {
    const tenant = await createTenant((await Peer.create()).domain);
    dns.records.push(proofOf(tenant));
    await check(tenant);
    await pass(23 * HOUR, tenant);
    expect(await statusOf(tenant)).toBe("active");
    await pass(HOUR, tenant);
    expect(await statusOf(tenant)).toBe("moved");
  });

  test("is not tripped by two days of SERVFAIL", async () => {
    const tenant = await provenTenant();
    for (const name of namesUnder(tenant.domain)) dns.failing.add(name);
    await pass(2 * DAY, tenant);
    expect(await view(tenant)).toMatchObject({
      status: "active",
      ownership: { checked_at: new Date(Date.now()).toISOString(), detail: expect.stringContaining("did not answer") },
      keys: [{ state: "active", in_dns: true }],
    });
    expect(verdict(await claim(tenant.domain))).toBe("409 ALREADY_EXISTS");
  });

  test("outlasts a zone that is empty for hours, with its mail held, and not one that is empty for over a day", async () => {
    const [tenant, peer] = [await provenTenant(), await Peer.create()];
    const bob = await tenant.agent("bob");
    const empty = () => namesUnder(tenant.domain).map(dns.remove);
    empty();
    await pass(20 * HOUR, tenant);
    await bob.send(peer.at("x"));
    expect(peer.offered).toEqual([]);
    await paste(tenant);
    await pass(6 * HOUR, tenant, bob);
    expect([await statusOf(tenant), peer.taken.length]).toEqual(["active", 1]);
    empty();
    await pass(25 * HOUR, tenant);
    expect(await statusOf(tenant)).toBe("moved");
  });

  test("stays active when only its proof is tidied away", async () => {
    const tenant = await provenTenant();
    dns.remove(proofOf(tenant).name);
    await pass(2 * DAY, tenant);
    expect(await view(tenant)).toMatchObject({
      status: "active",
      ownership: { detail: expect.stringContaining("proof back") },
    });
  });

  test("takes up its checks again when its alarm was lost", async () => {
    const tenant = await provenTenant();
    await pass(MINUTE, tenant);
    await runInDurableObject(tenant.stub(), (_object, state) => state.storage.deleteAlarm());
    await tenant.evict();
    expect(await alarmOf(tenant.stub())).not.toBeNull();
  });
});
