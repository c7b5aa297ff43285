import { expect, test, vi } from "vitest";
import { PATIENCE } from "../../support/process/programs.ts";
import { localProvider } from "./local-provider.ts";

test("an operator finds waiting mail, follows it, cancels it, and sees that in usage and the audit log", async () => {
  const cli = await localProvider();
  const bot = await cli.json("agent add bot@alpha.test");
  await cli.json('domain set beta.test {"paused":true}');
  const nonce = await cli.provider.send(bot, "bob@beta.test", {});
  const shows = async (words, pattern) => expect((await cli.run(words)).stdout).toMatch(pattern);
  await vi.waitFor(() => shows("queue list alpha.test", /^beta\.test +1 .*beta\.test is paused/m), PATIENCE);
  await shows("queue list alpha.test bob@beta.test", nonce);
  await shows("queue retry alpha.test beta.test", "again: 1");
  expect((await cli.run("queue cancel alpha.test beta.test")).stderr).toContain("--nonce or --all");
  await shows("queue cancel alpha.test beta.test --all", "bounced: 1");
  await shows(`trace alpha.test ${nonce}`, /bounced .*DELIVERY_CANCELLED/);
  await shows("audit alpha.test --limit 1", /operator +Cancel waiting mail.*"cancelled":1/);
  await vi.waitFor(() => shows("usage alpha.test", /^The last day +1 /m), PATIENCE);
  await shows("usage", /^alpha\.test /m);
});
