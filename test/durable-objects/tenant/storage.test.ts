import { expect, test } from "vitest";
import { call, createAgent, Peer } from "../../support/workerd/index.ts";
import { from } from "../../support/workerd/limits.ts";

test("mail that version 1 reserved as one number counts once when its party next asks for room", async () => {
  const [bob, peer] = [await createAgent("bob"), await Peer.create()];
  const { tenant } = bob;
  await from(peer, bob, { body: "x".repeat(550_000) });
  await bob.sql("UPDATE account SET json = json_set(json_remove(json, '$.reserved'), '$.leasedBytes', 560000)");
  await bob.evict();
  await tenant.stub().leaseStorage("bob", { needed: 0, wanted: 560_000, overdraw: false });
  await from(peer, bob, { body: "x".repeat(20_000) });
  const { shares } = await call("GET", `${tenant.path}/usage`, tenant.token);
  expect(shares[0].party).toBe(peer.domain);
  expect(shares.find(({ party }) => party === "other agents")?.bytes ?? 0).toBeLessThan(10_000);
});
