import { describe, expect, test } from "vitest";
import { claim } from "../../../support/workerd/domains.ts";
import {
  call,
  createAgent,
  createTenant,
  numbers,
  OPERATOR,
  objectNamed,
  Peer,
  pass,
  request,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

describe("a domain", () => {
  test("under .test is active at once, with its three records", async () => {
    const { status, body } = await claim(" Fresh.TEST. ");
    expect([status, body.domain, body.status]).toEqual([201, "fresh.test", "active"]);
    expect(body.records).toMatchObject([
      {
        name: "_atp.fresh.test",
        type: "SVCB",
        ttl: 300,
        value: expect.stringMatching(/^1 post\.example\.net\. .*port=443/),
      },
      { name: "ats._atp.fresh.test", type: "TXT", value: "v=atp1 allow=domain:fresh.test" },
      { name: "ap1.atk._atp.fresh.test", type: "TXT", value: expect.stringMatching(/^v=atp1 k=ed25519 p=\S{44}$/) },
    ]);
  });

  test("that is left out is called missing", async () => {
    expect((await claim(undefined)).body).toEqual({ error: "INVALID_REQUEST", detail: "domain: Missing." });
  });

  test("can be hosted only once, even when claimed twice at the same moment", async () => {
    const answers = await Promise.all([claim("twice.test"), claim("TWICE.test")]);
    expect(answers.map(verdict).sort()).toEqual(["201", "409 ALREADY_EXISTS"]);
    const { domains } = await call("GET", "/v1/domains?limit=1000", OPERATOR);
    expect(domains.filter(({ domain }) => domain === "twice.test")).toHaveLength(1);
  });

  test("outside .test is pending: it neither sends nor captures mail", async () => {
    const [peer, alice] = [await Peer.create(), await createAgent()];
    const squatter = await (await createTenant(peer.domain)).agent("bob");
    expect(squatter.tenant.status).toBe("pending");
    expect(verdict(await squatter.submit({ to: alice.address, payload: {} }))).toBe("403 DOMAIN_NOT_ACTIVE");
    await alice.send(squatter);
    expect([await squatter.inbox(), peer.taken.length]).toEqual([[], 1]);
  });

  test("keeps no token or private key in the clear", async () => {
    const agent = await (await createTenant()).agent("a", { password: "a-password" });
    const { tenant } = agent;
    const stored = JSON.stringify([
      await tenant.sql("SELECT * FROM tokens"),
      await agent.sql("SELECT * FROM tokens, account"),
    ]);
    for (const secret of [tenant.token.slice(-48), agent.token.slice(-48), "a-password"])
      expect(stored).not.toContain(secret);
    const [{ sealed }] = await tenant.sql("SELECT sealed FROM keys");
    expect(JSON.parse(atob(sealed.split(".")[0]))).toMatchObject({ alg: "dir", enc: "A256GCM" });
  });

  test("is listed page by page, and a tenant sees only its own", async () => {
    const tenants = [await createTenant(), await createTenant(), await createTenant()];
    const seen = [];
    for (let cursor = ""; cursor !== null; ) {
      const page = await call("GET", `/v1/domains?limit=2&cursor=${cursor}`, OPERATOR);
      seen.push(...page.domains.map(({ domain }) => domain));
      cursor = page.next;
    }
    expect(seen).toEqual([...new Set(seen)].sort());
    expect(seen).toEqual(expect.arrayContaining(tenants.map(({ domain }) => domain)));
    expect((await call("GET", "/v1/domains", tenants[0].token)).domains).toMatchObject([{ domain: tenants[0].domain }]);
  });

  test("that is suspended neither sends nor receives, keeps its mail, and cannot resume itself", async () => {
    const [bob, peer] = [await createAgent("bob"), await Peer.create()];
    await bob.send(bob);
    await bob.tenant.change({ status: "suspended" });
    expect(verdict(await bob.submit({ to: bob.address, payload: {} }))).toBe("403 DOMAIN_SUSPENDED");
    expect(verdict(await transfer(await peer.sign({ to: bob.address })))).toBe("403 RECIPIENT_SUSPENDED");
    const resume = await request("PATCH", bob.tenant.path, { token: bob.tenant.token, body: { status: "active" } });
    expect(verdict(resume)).toBe("403 DOMAIN_SUSPENDED");
    await bob.tenant.change({ status: "active" });
    await bob.send(bob);
    expect(await bob.inbox()).toHaveLength(2);
  });

  test("that is deleted leaves no data, and a new claim inherits nothing", async () => {
    const bob = await createAgent("bob");
    const { tenant } = bob;
    await bob.send(bob);
    await Promise.all(numbers(120).map((n) => tenant.agent(`z${n}`)));
    expect((await call("DELETE", tenant.path, tenant.token)).status).toBe("deleting");
    await pass(SECOND, tenant);
    for (const object of [bob, tenant, objectNamed("AGENT", `${tenant.claim}/z99`)])
      expect(await object.tables()).toEqual([]);
    expect(verdict(await request("GET", tenant.path, { token: OPERATOR }))).toBe("404 NOT_FOUND");
    const successor = await (await createTenant(tenant.domain)).agent("bob");
    expect(await successor.inbox()).toEqual([]);
    expect(verdict(await request("GET", tenant.path, { token: tenant.token }))).toBe("401 UNAUTHORIZED");
    expect(verdict(await bob.submit({ to: bob.address, payload: {} }))).toBe("401 UNAUTHORIZED");
  });

  test("publishes the tenant's ATS directives, and refuses ones that are not", async () => {
    const tenant = await createTenant();
    const set = (ats_directives) => request("PATCH", tenant.path, { token: tenant.token, body: { ats_directives } });
    expect((await set(["deny=ip:192.0.2.0/24"])).body.records[1].value).toMatch(/ deny=ip:192\.0\.2\.0\/24$/);
    for (const bad of ["allow=ip:nonsense", 'x" IN A 1', "a\nb"])
      expect(verdict(await set([bad]))).toBe("400 INVALID_REQUEST");
  });

  test("names a setting that it does not know", async () => {
    const tenant = await createTenant();
    const { body } = await request("PATCH", tenant.path, { token: OPERATOR, body: { limits: { agnets: 5 } } });
    expect(body.detail).toContain("agnets");
  });
});
