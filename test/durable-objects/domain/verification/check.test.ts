import { describe, expect, test } from "vitest";
import { check, newDomain, paste, provenTenant, replace } from "../../../support/workerd/domains.ts";
import {
  call,
  clock,
  createTenant,
  dns,
  hosts,
  numbers,
  OPERATOR,
  objectNamed,
  Peer,
  reply,
  request,
  requested,
  verdict,
} from "../../../support/workerd/index.ts";

const checkAny = (domain, selectors) => call("POST", "/v1/check", OPERATOR, { domain, selectors });
const statuses = ({ records }) => records.map(({ status }) => status);

describe("the check of a hosted domain", () => {
  test("says for each record what was expected and seen, before and after it is published", async () => {
    const tenant = await createTenant(newDomain());
    expect(await check(tenant)).toMatchObject({
      ok: false,
      status: "pending",
      endpoint: { status: "fails" },
      records: tenant.records.map(({ name, value }) => ({ name, status: "missing", expected: value, seen: [] })),
    });
    await paste(tenant);
    expect(await check(tenant)).toMatchObject({
      ok: true,
      status: "active",
      dnssec: "unsigned",
      endpoint: { status: "answers" },
      records: tenant.records.map(({ value }) => ({ status: "found", seen: [value], advice: null })),
    });
  });

  test.each([
    ["an unrelated TXT record", (name) => dns.add(name, "TXT", "hello"), "found", null],
    ["extra spaces", (name, value) => replace(name, "TXT", ` ${value.replace(" ", "  ")}`), "found", null],
    ["two v=atp1 records", (name) => dns.add(name, "TXT", "v=atp1 allow=all"), "wrong", /Keep only/],
    ["another value", (name) => replace(name, "TXT", "v=atp1 allow=all"), "wrong", /Replace/],
    ["pasted quotation marks", (name, value) => replace(name, "TXT", `"${value}"`), "found", /quotation/],
    ["an open quotation", (name, value) => replace(name, "TXT", `"${value}`), "wrong", /quotation marks/],
    ["SERVFAIL", (name) => dns.failing.add(name), "unknown", /SERVFAIL/],
    ["a CNAME loop", (name) => replace(name, "CNAME", `${name}.`), "wrong", /loop/],
    [
      "the domain appended twice",
      (name, value, domain) => [dns.remove(name), dns.add(`${name}.${domain}`, "TXT", value)],
      "missing",
      /give the name as ats\._atp\.$/,
    ],
  ])("judges %s", async (_name, spoil, status, advice) => {
    const tenant = await provenTenant();
    spoil(tenant.records[1].name, tenant.records[1].value, tenant.domain);
    const report = await check(tenant);
    expect(report.records[1]).toMatchObject({ status, advice: advice && expect.stringMatching(advice) });
    expect(report.ok).toBe(status === "found");
  });

  test("tells a right CNAME from a provider's zone that lags", async () => {
    const tenant = await createTenant(newDomain());
    await tenant.change({ setup: "cname" });
    await paste(tenant);
    clock.advance(30_000);
    const report = await check(tenant);
    expect(statuses(report)).toEqual([...Array(7).fill("found"), ...Array(3).fill("missing")]);
    expect(report.records.at(-1).advice).toContain("Your CNAME is right");
  });

  test("passes for a local .test domain, and is limited to 60 a minute", async () => {
    const tenant = await createTenant();
    for (const _ of numbers(60)) expect((await check(tenant)).ok).toBe(true);
    expect(verdict(await request("POST", `${tenant.path}/check`, { token: tenant.token }))).toBe("429 RATE_LIMITED");
  });

  test("is not open to another tenant", async () => {
    const [tenant, { token }] = [await createTenant(), await createTenant()];
    expect(verdict(await request("POST", `${tenant.path}/check`, { token }))).toBe("403 FORBIDDEN");
  });
});

describe("the check of any domain", () => {
  test("passes a sound one, whose policy may refuse strangers, and writes nothing", async () => {
    const peer = await Peer.create({ ats: "v=atp1 allow=ip:192.0.2.1 deny=all" });
    const report = await checkAny(` ${peer.domain.toUpperCase()}.`, ["k1"]);
    expect(report).toMatchObject({ domain: peer.domain, hosted: false, ok: true, endpoint: { status: "answers" } });
    expect(await objectNamed("DOMAIN_NAME", peer.domain).tables()).toEqual([]);
  });

  test("tries the usual selectors, also on the route of hosted domains", async () => {
    const { domain, publicKey } = await Peer.create();
    expect((await checkAny(domain)).records[2]).toMatchObject({
      status: "missing",
      advice: expect.stringContaining("selectors"),
    });
    dns.add(`ap2.atk._atp.${domain}`, "TXT", `v=atp1 k=ed25519 p=${publicKey}`);
    expect(statuses(await call("POST", `/v1/domains/${domain}/check`, OPERATOR))).toEqual(Array(3).fill("found"));
  });

  test("names a bad directive, a revoked key and an endpoint that is not ATP", async () => {
    const peer = await Peer.create({ ats: "v=atp1 permit=all" });
    replace(peer.keyId, "TXT", `v=atp1 k=ed25519 p=${peer.publicKey} t=r`);
    hosts.set(peer.host, () => reply(404));
    const { records, endpoint } = await checkAny(peer.domain, ["k1"]);
    expect(records.map(({ advice }) => advice)).toEqual([
      null,
      expect.stringContaining("permit=all"),
      expect.stringContaining("revoked"),
    ]);
    expect(endpoint).toMatchObject({ status: "fails", detail: expect.stringContaining("404") });
  });

  test("sends nothing to an endpoint with a private address", async () => {
    const peer = await Peer.create();
    replace(peer.host, "A", "10.0.0.1");
    expect((await checkAny(peer.domain)).endpoint).toMatchObject({
      status: "fails",
      detail: expect.stringContaining("public"),
    });
    expect(requested.filter((url) => url.includes(peer.host))).toEqual([]);
  });
});
