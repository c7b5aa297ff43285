import { expect, test } from "vitest";
import { alice, bounces, cast, peer } from "../../support/workerd/cast.ts";
import { move } from "../../support/workerd/domain-export.ts";
import { check, newDomain, paste, provenTenant, replace } from "../../support/workerd/domains.ts";
import { call, createTenant, MINUTE, OPERATOR, pass, SECOND, transfer, verdict } from "../../support/workerd/index.ts";

cast("alice", "peer");

const offer = async ({ domain }) => verdict(await transfer(await peer.sign({ to: `bob@${domain}` })));

test("an imported domain defers mail until it is active, whichever provider our DNS cache names", async () => {
  const tenant = await provenTenant();
  const bob = await tenant.agent("bob");
  await move(tenant, bob);
  replace(`_atp.${tenant.domain}`, "SVCB", `1 ${peer.host}. port=443`);
  expect(await offer(tenant)).toBe("503 UNAVAILABLE");
  await paste(tenant);
  await check(tenant);
  await pass(2 * SECOND);
  expect([await offer(tenant), (await bob.inbox()).length]).toEqual(["202", 1]);
});

test("a new domain defers mail, local mail too, from when DNS names us until it is checked", async () => {
  const tenant = await createTenant(newDomain());
  const bob = await tenant.agent("bob");
  expect(await offer(tenant)).toBe("403 RELAY_DENIED");
  await paste(tenant);
  await pass(2 * MINUTE);
  expect(await offer(tenant)).toBe("503 UNAVAILABLE");
  await alice.send(bob);
  await check(tenant);
  await pass(MINUTE, alice);
  expect([(await bob.inbox()).length, await bounces()]).toEqual([1, []]);
});

test("a claim that is deleted defers nothing", async () => {
  const tenant = await createTenant(newDomain());
  await paste(tenant);
  await call("DELETE", tenant.path, OPERATOR);
  expect(await offer(tenant)).toBe("403 RELAY_DENIED");
});

test("a copy for an imported domain whose DNS points elsewhere holds up no hosted recipient", async () => {
  const tenant = await provenTenant();
  await move(tenant);
  replace(`_atp.${tenant.domain}`, "SVCB", `1 ${peer.host}. port=443`);
  expect(verdict(await transfer(await peer.sign({ to: alice.address, cc: [`bob@${tenant.domain}`] })))).toBe("202");
});
