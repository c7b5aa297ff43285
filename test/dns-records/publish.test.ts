import Cloudflare from "cloudflare";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { publish } from "../../dns-records/publish/publish.ts";
import { SEEDED } from "../src/fixtures.ts";
import { FakeCloudflare, failure, served, throttled } from "../support/fake-cloudflare.ts";

const TOKEN = "token-of-the-tenant";
const txt = (name, value) => ({ name: `${name}._atp.example.com`, type: "TXT", ttl: 300, value });
const cname = ({ name }) => ({
  name,
  type: "CNAME",
  ttl: 300,
  value: `${name.replace("example.com", "c.example.net")}.`,
});
const SVCB = {
  name: "_atp.example.com",
  type: "SVCB",
  ttl: 300,
  value: '1 post.example.net. alpn="atp/1" port=443 key65281="ats,atk"',
};
const ATS = txt("ats", "v=atp1 allow=domain:example.com");
const KEY = txt("ap1.atk", `v=atp1 k=rsa p=${"A".repeat(564)}`);
const RECORDS = [SVCB, ATS, KEY];

function setUp(existing = []) {
  const cloudflare = new FakeCloudflare();
  const zone = cloudflare.addZone("example.com", TOKEN, existing);
  const run = (records = RECORDS, { apply = true, token = TOKEN, claim = "c1", domain = "example.com" } = {}) =>
    publish({ token, fetch: cloudflare.fetch }, { claim, domain, within: domain, records }, apply);
  return { cloudflare, zone, run };
}

const summary = ({ changes }) => changes.map(({ action, status }) => `${action} ${status}`);

describe("the fake", () => {
  test("is read and written by the official SDK, which raises its usual errors", async () => {
    const { cloudflare, zone, run } = setUp();
    await run();
    const client = (apiToken) => new Cloudflare({ apiToken, fetch: cloudflare.fetch, maxRetries: 0 });
    const { dns, zones } = client(TOKEN);
    expect((await zones.list({ name: "example.com" })).result).toMatchObject([{ id: zone.id }]);
    const names = [];
    const filter = { zone_id: zone.id, per_page: 1, name: { endswith: "._atp.example.com" } };
    for await (const record of dns.records.list(filter)) names.push(record.name);
    expect(names).toEqual([ATS.name, KEY.name]);
    const posts = [{ name: "x.example.com", type: "TXT", ttl: 300, content: '"x"' }];
    expect((await dns.records.batch({ zone_id: zone.id, posts })).posts).toMatchObject(posts);
    await expect(dns.records.batch({ zone_id: zone.id, posts })).rejects.toBeInstanceOf(Cloudflare.BadRequestError);
    await expect(client("wrong").zones.list()).rejects.toBeInstanceOf(Cloudflare.PermissionDeniedError);
  });
});

describe("publishing", () => {
  test("plans without writing, applies in one batch, and then has nothing to do", async () => {
    const { cloudflare, zone, run } = setUp();
    expect(summary(await run(RECORDS, { apply: false }))).toEqual(Array(3).fill("create planned"));
    expect(cloudflare.writes).toEqual([]);
    expect(await run()).toMatchObject({ zone: "example.com", applied: true });
    expect(served(zone).slice(1)).toEqual([ATS, KEY]);
    expect(zone.records[0].data).toMatchObject({ priority: 1, target: "post.example.net." });
    expect(summary(await run())).toEqual(Array(3).fill("keep none"));
    expect(cloudflare.writes).toHaveLength(1);
  });

  test("updates and deletes its own records, and swaps them for CNAMEs in one transaction", async () => {
    const { cloudflare, zone, run } = setUp();
    await run();
    expect(summary(await run([SVCB, txt("ats", "v=atp1 deny=all")]))).toEqual([
      "delete applied",
      "keep none",
      "update applied",
    ]);
    await run(RECORDS.map(cname));
    expect([served(zone), cloudflare.writes.length]).toEqual([RECORDS.map(cname), 3]);
  });

  test("turns the proxy off again on a CNAME of its own", async () => {
    const { zone, run } = setUp();
    await run([cname(ATS)]);
    zone.records[0].proxied = true;
    expect([summary(await run([cname(ATS)])), zone.records[0].proxied]).toEqual([["update applied"], false]);
  });

  test("reports a foreign record in the way, leaves it, and applies the rest", async () => {
    const { zone, run } = setUp([{ name: ATS.name, type: "TXT", content: "v=atp1 allow=all" }]);
    const report = await run();
    expect(report).toMatchObject({
      error: "PUBLISH_FAILED",
      applied: false,
      detail: expect.stringMatching(/^2 of 3.*allow=all/),
    });
    expect(summary(report)).toEqual(["create applied", "conflict not_applied", "create applied"]);
    expect(zone.records[0].content).toBe("v=atp1 allow=all");
  });

  test("makes no second copy of a record that was pasted by hand", async () => {
    const { run } = setUp([{ name: ATS.name, type: "TXT", content: '"v=atp1 allow=" "domain:example.com"' }]);
    expect(summary(await run([ATS]))).toEqual(["keep none"]);
  });

  test("never changes a record that is not this claim's, whatever the zone holds", async () => {
    const foreign = fc.record({
      name: fc.constantFrom(...RECORDS.map(({ name }) => name), "x_atp.example.com", "ats._atp.sub.example.com"),
      type: fc.constantFrom("TXT", "CNAME", "NS"),
      content: fc.oneof(fc.string(), fc.constantFrom(ATS.value, '"v=atp1"', '"open')),
      comment: fc.constantFrom(null, "agentpost", "agentpost c2", "agentpost c11"),
    });
    const wanted = fc.subarray(RECORDS).chain((some) => fc.constantFrom(some, some.map(cname)));
    const property = fc.asyncProperty(fc.array(foreign), fc.array(wanted), async (existing, rounds) => {
      const { zone, run } = setUp(existing);
      const before = structuredClone(zone.records);
      for (const records of [...rounds, []]) await run(records);
      expect(zone.records).toEqual(before);
    });
    await fc.assert(property, { ...SEEDED, numRuns: 100 });
  });

  test("reads every page, and writes at most 200 changes a batch", async () => {
    const { cloudflare, zone, run } = setUp();
    const many = Array.from({ length: 230 }, (_, n) => txt(`k${n}.atk`, `v=atp1 p=${n}`));
    expect((await run(many)).applied).toBe(true);
    expect(new Set(summary(await run(many)))).toEqual(new Set(["keep none"]));
    expect([zone.records.length, cloudflare.writes.length]).toEqual([230, 2]);
  });

  test("finds the zone above a subdomain, and prefers one that is served", async () => {
    const { cloudflare, run } = setUp();
    const nearer = Object.assign(cloudflare.addZone("b.example.com", TOKEN), { status: "pending" });
    expect((await run([], { domain: "a.b.example.com" })).zone).toBe("example.com");
    nearer.status = "active";
    expect((await run([], { domain: "a.b.example.com" })).zone).toBe("b.example.com");
  });

  test.each([
    [{ token: "wrong" }, /403.*Invalid access token.*DNS:Edit/],
    [{ domain: "example.org" }, /no Cloudflare zone that holds example.org/],
  ])("with %j says what is wrong and writes nothing", async (options, cause) => {
    const { cloudflare, run } = setUp();
    await expect(run(RECORDS, options)).rejects.toMatchObject({
      code: "PUBLISH_FAILED",
      message: expect.stringMatching(cause),
    });
    expect(cloudflare.writes).toEqual([]);
  });

  test("sits out a short 429, and hands a long one to the caller", async () => {
    const { cloudflare, run } = setUp();
    const waits = [1, 120];
    cloudflare.intercept = async (request, proceed) =>
      request.method === "POST" && waits.length > 0 ? throttled(waits.shift()) : proceed();
    const report = await run();
    expect([report.retry_after, summary(report)]).toEqual([120, Array(3).fill("create not_applied")]);
    expect((await run()).applied).toBe(true);
  });

  test("into a full zone says which changes were applied, and finishes when run again", async () => {
    const { zone, run } = setUp();
    zone.quota = 2;
    const report = await run();
    expect(summary(report)).toEqual(["create applied", "create applied", "create not_applied"]);
    expect(report.detail).toMatch(/^2 of 3.*quota exceeded/);
    zone.quota = 3;
    expect(summary(await run())).toEqual(["keep none", "keep none", "create applied"]);
  });

  test.each([
    ["is lost", () => Promise.reject(new Error("Connection reset"))],
    ["is a gateway's page", () => new Response("<html>", { status: 502 })],
    ["is a server error", () => failure(500, 1000, "Internal error")],
  ])("calls a change unknown when the answer %s, and makes no copy when run again", async (_name, answer) => {
    const { cloudflare, zone, run } = setUp();
    cloudflare.intercept = (request, proceed) => (request.method === "POST" ? proceed().then(answer) : proceed());
    expect(summary(await run())).toEqual(Array(3).fill("create unknown"));
    expect([(await run()).applied, zone.records.length]).toEqual([true, 3]);
  });
});
