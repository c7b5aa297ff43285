import { expect, test } from "vitest";
import { served, throttled } from "../../../support/fake-cloudflare.ts";
import { newDomain } from "../../../support/workerd/domains.ts";
import { cloudflare, createTenant, dns } from "../../../support/workerd/index.ts";
import { homeOf, signedIn } from "./visitor.ts";

test("DNS is not asked about a new domain until its owner says so, and then it shows each record's state", async () => {
  const tenant = await createTenant("patient.org");
  const visitor = await signedIn(tenant.token);
  const page = `${homeOf(tenant)}/dns`;
  expect((await visitor.get(page)).text.match(/Not checked/g)).toHaveLength(4);
  expect(dns.asked.filter((question) => question.includes("_atp.patient.org"))).toEqual([]);

  expect((await visitor.post(page, { action: "check" })).text.match(/Missing/g)).toHaveLength(4);
  for (const { name, type, value } of tenant.records) dns.add(name, type, value);
  expect((await visitor.post(page, { action: "check" })).text).toContain("patient.org Active");
  expect((await visitor.get(page)).text.match(/Found/g)).toHaveLength(4);
});

test("records are published at Cloudflare, a failure says why, and the token is never shown again", async () => {
  const tenant = await createTenant(newDomain());
  const api_token = "cloudflare-token-of-the-tenant";
  const zone = cloudflare.addZone(tenant.domain, api_token);
  const visitor = await signedIn(tenant.token);
  const page = `${homeOf(tenant)}/dns`;
  const publish = (token) => visitor.post(page, { action: "publish", api_token: token, remember: "on" });

  const refused = await publish(`${api_token}-mistyped`);
  cloudflare.intercept = (request, proceed) => (request.method === "POST" ? throttled(60) : proceed());
  const throttledPage = await publish(api_token);
  cloudflare.intercept = (_request, proceed) => proceed();
  const published = await publish(api_token);

  expect(refused.status).toBe(502);
  expect(throttledPage.text.match(/60 s\. Not applied/g)).toHaveLength(4);
  expect(published.text.match(/Create Applied/g)).toHaveLength(4);
  expect(served(zone)).toHaveLength(4);
  for (const { html } of [refused, throttledPage, published]) expect(html).not.toContain(api_token);
  expect(published.text).toContain("A token is remembered");
  expect((await visitor.submit(page, { action: "forget" })).text).not.toContain("A token is remembered");
});
