import { env } from "cloudflare:workers";
import * as dnsPacket from "@dnsquery/dns-packet";
import { afterEach, describe, expect, test } from "vitest";
import { app } from "../../../../workers/edge/app.ts";
import { served, throttled } from "../../../support/fake-cloudflare.ts";
import {
  check,
  newDomain,
  provenTenant,
  revoke,
  rotate,
  states,
  statusOf,
  view,
} from "../../../support/workerd/domains.ts";
import {
  call,
  cloudflare,
  createTenant,
  DAY,
  dns,
  HOUR,
  MINUTE,
  OPERATOR,
  open,
  pass,
  providerZone,
  request,
  SECOND,
  verdict,
} from "../../../support/workerd/index.ts";

const publish = (tenant, body, token = tenant.token) => request("POST", `${tenant.path}/publish`, { token, body });
const mirrorOf = ({ claim }) => served(providerZone).filter(({ name }) => name.includes(claim));

async function atCloudflare() {
  const tenant = await createTenant(newDomain());
  const api_token = `cloudflare-token-of-${tenant.domain}`;
  return { tenant, api_token, zone: cloudflare.addZone(tenant.domain, api_token) };
}

afterEach(() => {
  cloudflare.intercept = (_request, proceed) => proceed();
});

describe("a tenant's Cloudflare token", () => {
  test("gives a plan, then an active domain, and is not kept", async () => {
    const { tenant, api_token, zone } = await atCloudflare();
    expect([(await publish(tenant, { api_token, remember: true })).body.applied, zone.records]).toEqual([false, []]);
    expect((await publish(tenant, { api_token: ` ${api_token}\n`, apply: true })).body.applied).toBe(true);
    await pass(15 * SECOND, tenant);
    expect([await statusOf(tenant), (await check(tenant)).ok]).toEqual(["active", true]);
    expect(verdict(await publish(tenant, {}))).toBe("400 INVALID_REQUEST");
  });

  test("that is remembered is sealed, and publishes rotations and revocations until it is forgotten", async () => {
    const { tenant, api_token, zone } = await atCloudflare();
    await publish(tenant, { api_token, apply: true, remember: true });
    expect(JSON.stringify([await tenant.sql("SELECT * FROM publishing"), await view(tenant)])).not.toContain(api_token);
    await pass(MINUTE, tenant);
    await revoke(tenant, "ap1");
    await pass(20 * SECOND, tenant);
    expect(await states(tenant)).toEqual(["ap1 revoked", "ap2 active"]);
    expect(served(zone).find(({ name }) => name.startsWith("ap1.")).value).toMatch(/ t=r,s$/);
    await call("DELETE", `${tenant.path}/publish`, tenant.token);
    await rotate(tenant);
    await pass(HOUR, tenant);
    expect((await states(tenant)).at(-1)).toBe("ap3 pending");
  });

  test("that meets the rate limit shows the failure, waits as told, and then finishes", async () => {
    const { tenant, api_token } = await atCloudflare();
    cloudflare.intercept = async (request, proceed) => (request.method === "POST" ? throttled(300) : proceed());
    const answer = await publish(tenant, { api_token, apply: true, remember: true });
    expect([verdict(answer), answer.headers.get("Retry-After"), answer.body.changes.length]).toEqual([
      "502 PUBLISH_FAILED",
      "300",
      4,
    ]);
    cloudflare.intercept = (_request, proceed) => proceed();
    await pass(299 * SECOND, tenant);
    expect((await view(tenant)).publishing).toEqual({ automatic: true, error: expect.stringContaining("rate limit") });
    await pass(MINUTE, tenant);
    expect(await view(tenant)).toMatchObject({ status: "active", publishing: { error: null } });
  });

  test("does not undo the edit by which its owner leaves", async () => {
    const { tenant, api_token, zone } = await atCloudflare();
    await publish(tenant, { api_token, apply: true, remember: true });
    await pass(MINUTE, tenant);
    const edit = {
      content: "1 other.example.org. port=443",
      data: { priority: 1, target: "other.example.org.", value: "port=443" },
    };
    Object.assign(zone.records[0], edit);
    await publish(tenant, {});
    await check(tenant);
    await rotate(tenant);
    await pass(HOUR, tenant);
    expect([await statusOf(tenant), zone.records[0].content]).toEqual(["moved", edit.content]);
  });

  test("serves no other claim, and the operator's token serves no tenant's domain", async () => {
    const { tenant, api_token } = await atCloudflare();
    const squatter = await createTenant(tenant.domain);
    const inOperatorsZone = await createTenant("www.example.net");
    await publish(tenant, { api_token, apply: true, remember: true });
    const calls = cloudflare.calls.length;
    for (const [other, token] of [[squatter], [inOperatorsZone], [inOperatorsZone, OPERATOR]]) {
      expect(verdict(await publish(other, { apply: true }, token))).toBe("400 INVALID_REQUEST");
    }
    expect(verdict(await publish(tenant, { apply: true }, inOperatorsZone.token))).toBe("403 FORBIDDEN");
    expect(cloudflare.calls).toHaveLength(calls);
    await inOperatorsZone.change({ setup: "cname" });
    await pass(HOUR, inOperatorsZone);
    expect(providerZone.records.filter(({ name }) => !/_atp\.[0-9a-f]{24}\.atp\.example\.net$/.test(name))).toEqual([]);
    expect([mirrorOf(inOperatorsZone).length, await statusOf(inOperatorsZone)]).toEqual([3, "pending"]);
  });
});

describe("the provider's zone", () => {
  test("holds a claim's records behind its CNAMEs, mends them, and drops them with the claim", async () => {
    const [tenant, neighbour] = [await provenTenant("cname"), await provenTenant("cname")];
    expect((await view(tenant)).records.map(({ type }) => type)).toEqual([...Array(6).fill("CNAME"), "TXT"]);
    expect((await check(tenant)).ok).toBe(true);
    providerZone.records = providerZone.records.filter(({ name }) => !name.includes(tenant.claim));
    await pass(DAY, tenant);
    expect(mirrorOf(tenant)).toHaveLength(3);
    await call("DELETE", tenant.path, tenant.token);
    expect([mirrorOf(tenant).length, mirrorOf(neighbour).length]).toEqual([0, 3]);
  });

  test("stays current after a change back to direct records, since the CNAMEs may remain", async () => {
    const tenant = await provenTenant("cname");
    await tenant.change({ setup: "direct" });
    await revoke(tenant, "ap1");
    await pass(MINUTE, tenant);
    expect(mirrorOf(tenant).find(({ name }) => name.startsWith("ap1.")).value).toMatch(/ t=r,s$/);
  });

  test("is written at once for the first change of a burst, and once for the rest", async () => {
    const tenant = await provenTenant("cname");
    const writes = cloudflare.writes.length;
    for (const n of [0, 1, 2, 3, 4, 5]) {
      await tenant.change({ ats_directives: [`deny=ip:192.0.2.${n}`] });
      await pass(2 * SECOND, tenant);
    }
    await pass(MINUTE, tenant);
    expect([cloudflare.writes.length - writes, mirrorOf(tenant).some(({ value }) => value.endsWith(".5"))]).toEqual([
      2,
      true,
    ]);
  });

  test("is not asked for a new key before it can hold it", async () => {
    const tenant = await provenTenant("cname");
    await revoke(tenant, "ap1");
    await check(tenant);
    expect(dns.asked).not.toContain(`ap2.atk._atp.${tenant.domain} TXT`);
    await pass(20 * SECOND, tenant);
    expect(await states(tenant)).toEqual(["ap1 revoked", "ap2 active"]);
  });

  test("is given to the operator alone, and answered at /dns-query", async () => {
    const tenant = await provenTenant("cname");
    const [, policy] = mirrorOf(tenant);
    expect((await call("GET", "/v1/zone", OPERATOR)).records).toContainEqual(policy);
    expect(verdict(await request("GET", "/v1/zone", { token: tenant.token }))).toBe("403 FORBIDDEN");
    const raw = dnsPacket.encode({ type: "query", questions: [{ name: policy.name, type: "TXT" }] });
    const { answers } = dnsPacket.decode(
      new Uint8Array(await (await open("POST", "/dns-query", { raw })).arrayBuffer()),
    );
    expect(new TextDecoder().decode(answers[0].data[0])).toBe(policy.value);
  });

  test("must be set before a tenant can choose CNAMEs", async () => {
    const init = {
      method: "POST",
      headers: { Authorization: `Bearer ${OPERATOR}` },
      body: JSON.stringify({ domain: newDomain(), setup: "cname" }),
    };
    const response = await app.request("/v1/domains", init, { ...env, AGENTPOST_DNS_ZONE: undefined });
    expect([response.status, (await response.json()).detail]).toEqual([
      400,
      expect.stringContaining("AGENTPOST_DNS_ZONE"),
    ]);
  });
});
