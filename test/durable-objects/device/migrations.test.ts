import { evictDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { ask, closeSocketsAfterEach, scene } from "../../support/workerd/devices.ts";

closeSocketsAfterEach();

test("a device that was stored under the first schema keeps its key and its observation", async () => {
  const { alice, device } = await scene();
  await device.connect();
  await ask(alice, device, { action: "subscribe", event_types: ["heat"] });
  const [{ correlation }] = await device.hears(1);
  await device.drained();
  await device.leave();
  for (const table of ["last_failure", "misses", "renewals"]) await device.object.sql(`DROP TABLE ${table}`);
  await device.object.sql("ALTER TABLE contexts DROP COLUMN tags");
  await device.object.sql("UPDATE schema_version SET version = 1");
  await evictDurableObject(device.object.stub());

  await device.connect();
  expect((await device.hears(2))[1]).toMatchObject({ verb: "OBSERVE", correlation });
  expect(await device.describe()).toMatchObject({ observed_topics: ["heat"], last_security_failure: null });
});
