import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { selfSignedCertificate } from "../support/process/certificate.ts";
import { cleanUp } from "../support/process/clean-up.ts";
import { startDohServer } from "../support/process/doh-server.ts";
import { freePort } from "../support/process/ports.ts";
import { ADMIN_TOKEN, startProvider } from "../support/process/provider.ts";
import { REFERENCE_ADMIN_TOKEN, Reference } from "./reference.ts";

const RUTH = "ruth@reference.test";
const PASSWORD = "correct horse battery staple";
/** The reference looks at its queue every five seconds. */
const PATIENCE = { timeout: 30_000, interval: 200 };
let provider;
let reference;
let port;
let alice;
let generated;

const atp = (...args: string[]) => reference.run(...args, "--server", `127.0.0.1:${port}`);
const askOperator = async (...args: string[]) =>
  JSON.parse(await atp(...args, "--admin-token", REFERENCE_ADMIN_TOKEN, "--output", "json"));
const ruthsMail = async () => JSON.parse(await atp("recv", "--agent-id", RUTH, "--password", PASSWORD));

beforeAll(async () => {
  const tls = selfSignedCertificate();
  reference = new Reference(tls.cert);
  generated = await reference.generateRecords("reference.test", "127.0.0.1");
  const zone = { ...generated };
  provider = await startProvider({
    tls,
    doh: [await startDohServer(zone)],
    args: ["--insecure-peers"],
    env: { NODE_EXTRA_CA_CERTS: tls.cert },
  });
  alice = await provider.createAgent("alice@alpha.test");

  const { records } = await provider.call("GET", "/v1/domains/alpha.test", ADMIN_TOKEN);
  const texts = records.filter(({ type }) => type === "TXT").map(({ name, value }) => [name.replace(/\.$/, ""), value]);
  const ourPort = Number(/port="?(\d+)/.exec(records.find(({ type }) => type === "SVCB").value)[1]);
  const txt = Object.fromEntries(texts);
  // A record missing here would send the reference to an outside resolver.
  expect(Object.keys(txt)).toEqual(
    expect.arrayContaining(["ats._atp.alpha.test", expect.stringMatching(/\.atk\._atp\.alpha\.test$/)]),
  );

  port = await freePort();
  // The SVCB record that it prints names a host, atp.reference.test, that no loopback test can have.
  zone["_atp.reference.test"] = { port };
  await reference.startServer({ domain: "reference.test", port, tls, peers: { "alpha.test": ourPort }, txt });
  await atp("agent", "register", "ruth", "--password", PASSWORD);
});
afterAll(cleanUp);

test("its server delivers to ours under the records that it generates, small numbers included", async () => {
  const payloads = [{ body: "Grüße 👋", list: [1, 2.5, null, true] }, { tolerance: 0.00001 }];
  const nonces = [];
  for (const payload of payloads) {
    const file = join(reference.home, "payload.json");
    writeFileSync(file, JSON.stringify(payload));
    const printed = await atp("send", alice.address, "--from", RUTH, "--password", PASSWORD, "--payload", file);
    nonces.push(JSON.parse(printed).nonce);
  }

  // Read as the draft says, with the last match winning, this record would deny everyone.
  expect(generated["ats._atp.reference.test"].txt).toBe("v=atp1 allow=ip:127.0.0.1 deny=all");
  expect(await provider.read(alice, payloads.length)).toMatchObject({
    messages: payloads.map((payload, n) => ({ from: RUTH, nonce: nonces[n], payload })),
    meta: payloads.map(() => ({ ats: "pass", atk: "pass" })),
  });
  await expect.poll(() => askOperator("inspect", nonces[1]), PATIENCE).toMatchObject({ status: "delivered" });
});

test("our server delivers to it in order, and it verifies our records and signatures", async () => {
  const payloads = [0, 1, 2, 3, 4].map((n) => ({ n, body: "Grüße 👋", nested: { b: [1.5, null], a: "\n" } }));
  let last;
  for (const payload of payloads) last = await provider.send(alice, RUTH, payload);

  await expect.poll(() => provider.sent(alice, last), PATIENCE).toMatchObject({ status: "delivered" });
  expect(await ruthsMail()).toMatchObject(payloads.map((payload) => ({ from: alice.address, payload })));
  const { security } = await askOperator("status");
  expect(security).toMatchObject({ ats_pass: payloads.length, ats_fail: 0, atk_pass: payloads.length, atk_fail: 0 });
});

test("mail that it can never verify bounces at its first attempt, and holds up nothing", async () => {
  const unverifiable = await provider.send(alice, RUTH, { v: 0.00001 });
  const plain = await provider.send(alice, RUTH, { v: 1 });

  await expect.poll(() => provider.sent(alice, plain), PATIENCE).toMatchObject({ status: "delivered" });
  const { recipients } = await provider.sent(alice, unverifiable);
  expect(recipients).toMatchObject([{ status: "bounced", attempts: 1, detail: expect.stringContaining("0.00001") }]);
});
