import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hexToBytes } from "@noble/hashes/utils.js";
import { afterEach, expect, test } from "vitest";
import { randomBytes, toHex } from "../../../src/bytes.ts";
import { generatePrivateKey, makeCredential, parseCredential } from "../../../src/coap/edhoc/credential.ts";
import { cleanUp } from "../../support/process/clean-up.ts";
import { createDevice } from "../../support/process/devices.ts";
import { ADMIN_TOKEN, startProvider } from "../../support/process/provider.ts";

afterEach(cleanUp);

test("a new master secret takes over from the old one, and the domain keeps its key", async () => {
  const provider = await startProvider();
  const bob = await provider.createAgent("bob@a.test");
  const reseal = () => provider.call("POST", "/v1/reseal", ADMIN_TOKEN);
  const restartWith = (previous) => provider.restartWith({ AGENTPOST_PREVIOUS_MASTER_SECRET: previous });
  const file = join(provider.data, "secrets.json");
  const old = JSON.parse(readFileSync(file, "utf8")).master_secret;
  writeFileSync(file, JSON.stringify({ master_secret: "n".repeat(64) }));

  await restartWith(undefined);
  const failed = [{ domain: "a.test", detail: expect.stringContaining("AGENTPOST_PREVIOUS_MASTER_SECRET") }];
  expect(await reseal()).toMatchObject({ resealed: 0, failed });

  await restartWith(old);
  await provider.send(bob, bob.address, { n: 1 });
  // The signing key and the tenant's secret.
  expect(await reseal()).toEqual({ domains: 1, resealed: 2, failed: [], next: null });

  await restartWith(undefined);
  expect(await reseal()).toMatchObject({ resealed: 0, failed: [] });
  await provider.send(bob, bob.address, { n: 2 });
  const { messages } = await provider.read(bob, 2);
  expect(messages.map(({ signature }) => signature.key_id)).toEqual(Array(2).fill("ap1.atk._atp.a.test"));
});

test("a new bridge secret takes over from the old one, and no device needs a new key", async () => {
  const provider = await startProvider();
  await provider.createAgent("bob@a.test");
  const privateKey = generatePrivateKey(randomBytes);
  const identity = { privateKey, credential: makeCredential(privateKey, randomBytes(8), "lamp") };
  const body = { name: "lamp", credential: toHex(identity.credential.ccs) };
  const { edhoc } = await provider.call("POST", "/v1/domains/a.test/devices", ADMIN_TOKEN, body);
  const device = await createDevice(provider, "meter@a.test");
  const reseal = () => provider.call("POST", "/v1/reseal", ADMIN_TOKEN);
  const restartWith = (previous) => provider.restartWith({ AGENTPOST_PREVIOUS_BRIDGE_SECRET: previous });
  const file = join(provider.data, "secrets.json");
  const secrets = JSON.parse(readFileSync(file, "utf8"));
  writeFileSync(file, JSON.stringify({ ...secrets, bridge_secret: "n".repeat(64) }));

  await restartWith(undefined);
  const detail = expect.stringContaining("AGENTPOST_PREVIOUS_BRIDGE_SECRET");
  expect(await reseal()).toMatchObject({ resealed: 0, failed: [{ detail }, { domain: "a.test", detail }] });

  await restartWith(secrets.bridge_secret);
  await device.connect();
  // The pre-shared key and the bridge's own.
  expect(await reseal()).toEqual({ domains: 1, resealed: 2, failed: [], next: null });

  await restartWith(undefined);
  await device.connect();
  await device.open();
  await device.endpoint.shakeHands(identity, parseCredential(hexToBytes(edhoc.bridge_credential)));
  expect(await device.send("PING")).toMatchObject({ error: undefined });
});
