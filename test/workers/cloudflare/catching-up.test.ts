import { expect, test } from "vitest";
import { createNode } from "../../support/workerd/acp-nodes.ts";
import { createAgent, pass, quiet, SECOND } from "../../support/workerd/index.ts";

test("a new ACP node takes a full mailbox in over several events, so that none runs out of CPU time", async () => {
  const [alice, bob] = [await createAgent(), await createAgent()];
  const ingested = async () => (await bob.sql("SELECT json ->> 'ingested' AS id FROM acp_marks"))[0].id;
  await alice.sendNumbered(bob, 1500);
  await createNode(bob);
  await quiet();
  expect(await ingested()).toBeLessThan(1500);
  await pass(SECOND, bob);
  expect(await ingested()).toBe(1500);
});
