import { describe, expect, test } from "vitest";
import { alice, bob, cast, peer, statusOf, toBob } from "../../../support/workerd/cast.ts";
import { check, paste, provenTenant } from "../../../support/workerd/domains.ts";
import {
  call,
  clock,
  createTenant,
  dns,
  MINUTE,
  OPERATOR,
  objectNamed,
  pass,
  SECOND,
  transfer,
  verdict,
} from "../../../support/workerd/index.ts";

cast("alice", "bob", "peer");

async function remakeAgent() {
  await call("DELETE", bob.path, OPERATOR);
  return bob.tenant.agent("bob");
}

async function remakeDomain() {
  await call("DELETE", bob.tenant.path, OPERATOR);
  return (await createTenant(bob.tenant.domain)).agent("bob");
}

describe.each([
  ["agent", remakeAgent],
  ["domain", remakeDomain],
])("when the %s is made anew", (_what, remake) => {
  test("a replay stays refused to the end of its window, and new mail is taken", async () => {
    const message = await toBob({ timestamp: clock.seconds() + 60 });
    expect(verdict(await transfer(message))).toBe("202");
    await remake();
    const successor = await remake();
    expect(verdict(await transfer(await toBob({ timestamp: clock.seconds() - 200 })))).toBe("202");
    await pass(360 * SECOND, successor, objectNamed("DOMAIN_NAME", bob.tenant.domain));
    expect((await transfer(message)).body).toMatchObject({ error: "REPLAY_DETECTED", stored: false });
    expect(await successor.inbox()).toHaveLength(1);
  });
});

test("the nonce is free again once no replay is possible", async () => {
  await transfer(await toBob({ nonce: "first" }));
  const successor = await remakeAgent();
  await pass(7 * MINUTE, successor);
  expect(verdict(await transfer(await toBob({ nonce: "first" })))).toBe("202");
});

test("local agents that are both made anew may use a nonce again at once", async () => {
  await alice.send(bob, {}, { nonce: "first" });
  const successor = await remakeAgent();
  await call("DELETE", alice.path, OPERATOR);
  Object.assign(alice, await alice.tenant.agent("alice"));
  expect(await statusOf(await alice.send(bob, {}, { nonce: "first" }))).toBe("delivered");
  expect(await successor.inbox()).toHaveLength(1);
});

test("after more mail than a tombstone lists, what may be a replay waits for a later signature", async () => {
  const message = await toBob({});
  await transfer(message);
  await pass(SECOND);
  await bob.sql(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 2000)
                 INSERT INTO nonces SELECT day, i, sender, type, digest, 0, received_at + 1 FROM n, nonces`);
  await remakeAgent();
  const { body } = await transfer(message);
  expect(body).toMatchObject({ error: "UNAVAILABLE", retry_after: 60 });
  await pass(body.retry_after * SECOND);
  expect([verdict(await transfer(message)), verdict(await transfer(await toBob({})))]).toEqual([
    "503 UNAVAILABLE",
    "202",
  ]);
});

test.each([false, true])(
  "a replay is refused under the domain's next claim (the old one deleted: %s)",
  async (deleted) => {
    const old = await provenTenant();
    const { address } = await old.agent("bob");
    dns.remove(`claim._atp.${old.domain}`);
    const next = await createTenant(old.domain);
    const successor = await next.agent("bob");
    const message = await peer.sign({ to: address });
    expect(verdict(await transfer(message))).toBe("202");
    if (deleted) await call("DELETE", old.path, old.token);
    await paste(next);
    expect((await check(next)).status).toBe("active");
    const answers = [await transfer(message), await transfer(await peer.sign({ to: address }))];
    expect([answers.map(verdict), (await successor.inbox()).length]).toEqual([["409 REPLAY_DETECTED", "202"], 1]);
  },
);
