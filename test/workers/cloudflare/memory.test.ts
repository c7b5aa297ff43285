/** An isolate's caches are bounded in bytes, where a tenant or a peer chooses the size of an entry. */
import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { connect } from "../../../durable-objects/network/peer.ts";
import { profileOfClaim } from "../../../durable-objects/tenant/profile-cache.ts";
import { billFor } from "../../support/workerd/cloudflare/bill.ts";
import { createTenant, numbers, Peer } from "../../support/workerd/index.ts";

async function profilesLostOf(count, policy) {
  const tenants = [];
  for (const _ of numbers(count)) tenants.push(await createTenant());
  for (const tenant of tenants) await tenant.change({ policy });
  const readAll = async () => {
    for (const { claim } of tenants) await profileOfClaim(env, claim);
  };
  await readAll();
  return (await billFor(readAll))["Domain.profile"] ?? 0;
}

test("fewer profiles are kept when they are large", async () => {
  const domain = numbers(4).map(() => "d".repeat(55));
  const entries = numbers(1000).map((n) => `${String(n).padEnd(60, "a")}@${domain.join(".")}`);
  expect(await profilesLostOf(16, { allow: [], block: [] })).toBe(0);
  expect(await profilesLostOf(16, { allow: entries, block: entries })).toBeGreaterThan(0);
});

test("of what a peer can do, only what we use is kept", async () => {
  const { host } = await Peer.create({ capabilities: ["x".repeat(60_000), "batch", "batch"] });
  expect((await connect(env, { host, port: 443, capabilities: [] })).capabilities).toEqual(["batch"]);
});
