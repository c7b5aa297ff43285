import { afterEach, expect, test } from "vitest";
import { cleanUp } from "../../support/process/clean-up.ts";
import { startDohServer } from "../../support/process/doh-server.ts";
import { ATP, startProvider } from "../../support/process/provider.ts";
import { remoteDomain } from "../../support/process/remote-domain.ts";

afterEach(cleanUp);

test("ATS judges the socket's address, whatever CF-Connecting-IP says", async () => {
  const near = remoteDomain("near.test", "v=atp1 deny=all allow=ip:127.0.0.1");
  const far = remoteDomain("far.test", "v=atp1 deny=all allow=ip:192.0.2.7");
  const provider = await startProvider({ doh: [await startDohServer({ ...near.zone, ...far.zone })] });
  const bob = await provider.createAgent("bob@beta.test");
  const transferFrom = (domain) =>
    provider.request("POST", `${ATP}/message`, {
      body: domain.transfer(bob.address, {}),
      headers: { "CF-Connecting-IP": "192.0.2.7", "X-Forwarded-For": "192.0.2.7" },
    });

  expect(await transferFrom(far)).toMatchObject({ status: 403, body: { error: "ATS_VALIDATION_FAILED" } });
  expect(await transferFrom(near)).toMatchObject({ status: 202 });
  expect((await provider.read(bob)).messages).toMatchObject([{ from: "sender@near.test" }]);
});
