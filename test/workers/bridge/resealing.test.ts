import { evictDurableObject } from "cloudflare:test";
import { expect, test } from "vitest";
import { addDevice } from "../../support/workerd/devices.ts";
import { call, createTenant, numbers, OPERATOR } from "../../support/workerd/index.ts";

test("resealing visits every device once, across pages and tenants", async () => {
  const tenants = [await createTenant(), await createTenant()];
  for (const [index, tenant] of tenants.entries()) {
    for (const _device of numbers(index === 0 ? 2 : 201)) {
      const { object } = await addDevice(tenant);
      // A key that does not open is reported, which shows that it was visited.
      await object.sql("INSERT INTO contexts VALUES ('broken', 0, 'x', 0, 0, 0, NULL, '[]')");
      await evictDurableObject(object.stub());
    }
  }
  const failed = [];
  let cursor;
  do {
    const page = await call("POST", "/v1/reseal", OPERATOR, { cursor });
    failed.push(...page.failed.map(({ domain, detail }) => `${domain} ${detail}`));
    cursor = page.next;
  } while (cursor);
  expect([failed.length, new Set(failed).size]).toEqual([203, 203]);
}, 180_000);
