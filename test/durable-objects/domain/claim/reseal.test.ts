import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { expect, onTestFinished, test } from "vitest";
import { profileOfClaim } from "../../../../durable-objects/tenant/profile-cache.ts";
import { sealForTenant, unsealForTenant } from "../../../../durable-objects/tenant/secrets.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import { newDomain, rotate } from "../../../support/workerd/domains.ts";
import { call, cloudflare, createTenant, OPERATOR } from "../../../support/workerd/index.ts";

test("resealing carries over the keys, the Cloudflare token, and what is sealed under the tenant's secret", async () => {
  const tenant = await createTenant(newDomain());
  const publish = (body) => call("POST", `${tenant.path}/publish`, tenant.token, body);
  const configure = (secrets) =>
    runInDurableObject(tenant.stub(), (object) => {
      for (const bindings of [env, object.env]) Object.assign(settingsOf(bindings), secrets);
    });
  onTestFinished(() => configure({ masterSecret: env.AGENTPOST_MASTER_SECRET, previousMasterSecret: undefined }));
  cloudflare.addZone(tenant.domain, "token");
  await rotate(tenant, { algorithm: "ecdsa" });
  await publish({ api_token: "token", apply: true, remember: true });
  const sealed = await sealForTenant(env, await profileOfClaim(env, tenant.claim), "webhook", Uint8Array.of(7));

  await configure({ masterSecret: "n".repeat(32), previousMasterSecret: env.AGENTPOST_MASTER_SECRET });
  expect(await call("POST", "/v1/reseal", OPERATOR)).toMatchObject({ resealed: 3, failed: [] });
  await configure({ previousMasterSecret: undefined });

  expect((await publish({})).zone).toBe(tenant.domain);
  expect(await unsealForTenant(env, await profileOfClaim(env, tenant.claim), "webhook", sealed)).toEqual(
    Uint8Array.of(7),
  );
});
