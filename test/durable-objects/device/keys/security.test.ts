import { evictDurableObject } from "cloudflare:test";
import { hexToBytes } from "@noble/hashes/utils.js";
import { expect, test } from "vitest";
import { randomBytes, toHex } from "../../../../src/bytes.ts";
import { generatePrivateKey, makeCredential, parseCredential } from "../../../../src/coap/edhoc/credential.ts";
import { isRequest, isResponse } from "../../../../src/coap/message.ts";
import { oscoreOptionOf } from "../../../../src/coap/oscore/option.ts";
import { protectRequest } from "../../../../src/coap/oscore/protect.ts";
import { muacpRequest } from "../../../../src/muacp/binding.ts";
import { FORMAT, ScriptedDevice, securityOf } from "../../../support/muacp-device.ts";
import { addDevice, ask, closeSocketsAfterEach, dial, mailOf, scene, send } from "../../../support/workerd/devices.ts";
import { call, eventually, numbersIn, objectNamed, request, verdict } from "../../../support/workerd/index.ts";

closeSocketsAfterEach();

function sealed(device, body, number = device.security.takeNumber(), options = {}) {
  const request = { ...muacpRequest(device.compose("TELL", body), FORMAT), token: Uint8Array.of(0xee, number) };
  return protectRequest(device.security.context, request, number, options).message;
}

const answersTo = ({ frames }) => frames.filter((frame) => isResponse(frame) && frame.token.length === 2);

function newIdentity(kidBytes = 8) {
  const privateKey = generatePrivateKey(randomBytes);
  return { privateKey, credential: makeCredential(privateKey, randomBytes(kidBytes), "device") };
}

async function shakeHands(device, identity, { bridge_credential }) {
  await device.open();
  await device.endpoint.shakeHands(identity, parseCredential(hexToBytes(bridge_credential)));
  device.security = device.endpoint.security;
  return device.send("PING");
}

test("S3, S6, R4: of sequence numbers 3, 5, 4, 10, 7 and 10, all count but the second 10", async () => {
  const { alice, device } = await scene();
  await device.open();
  for (const [n, number] of [3, 5, 4, 10, 7, 10, 11].entries()) device.endpoint.send(sealed(device, { n }, number));
  expect(numbersIn(await mailOf(alice, 6))).toEqual([0, 1, 2, 3, 4, 6]);
  await eventually(() => expect(answersTo(device).map(({ token }) => token[1])).toEqual([3, 5, 4, 10, 7, 11]));
});

test("after a restart an old request is dropped, and our own numbers go on", async () => {
  const { alice, device } = await scene();
  const ourNumbers = () => device.frames.filter(isRequest).map((frame) => toHex(oscoreOptionOf(frame).partialIv));
  await device.open();
  const old = sealed(device, { n: 0 });
  device.endpoint.send(old);
  await ask(alice, device, {});
  const before = ourNumbers();
  await device.leave();
  await evictDurableObject(device.object.stub());

  await device.open();
  device.endpoint.send(old);
  await device.send("TELL", { n: 1 });
  await ask(alice, device, {});
  expect(numbersIn(await mailOf(alice, 2, "message"))).toEqual([0, 1]);
  expect(answersTo(device)).toEqual([]);
  expect(ourNumbers().filter((number) => before.includes(number))).toEqual([]);
});

test("S2, S4: forged, replayed and foreign requests get silence, and a stranger's socket displaces nobody", async () => {
  const { tenant, alice, device } = await scene();
  const other = await addDevice(tenant);
  await device.connect();
  const used = sealed(device, { n: 0 });
  await device.endpoint.exchange(used);
  const forged = sealed(device, { n: 1 });
  forged.payload[0] ^= 1;
  const { id_context } = device.created.oscore;
  const foreign = sealed(new ScriptedDevice(dial, { ...other.created.oscore, id_context }), { n: 2 }, 50);
  const unknown = sealed(new ScriptedDevice(dial, { ...other.created.oscore, id_context: "00".repeat(8) }), { n: 3 });
  const stored = await device.object.sql("SELECT highest, seen FROM contexts");

  const stranger = await new ScriptedDevice(dial).open();
  for (const message of [used, forged, foreign, unknown]) stranger.endpoint.send(message);
  await stranger.endpoint.exchange(muacpRequest(stranger.compose("PING"), FORMAT));
  expect(await ask(alice, device, {})).toMatchObject({ status: "success" });

  expect(stranger.frames.filter((frame) => isRequest(frame) || frame.token.length === 2)).toEqual([]);
  expect(await device.object.sql("SELECT highest, seen FROM contexts")).toEqual(stored);
  expect(await objectNamed("DEVICE_NAME", `context/${"00".repeat(8)}`).tables()).toEqual([]);
  await mailOf(alice, 1, "message");
});

test("the device's own new socket replaces its old one, and may then leave out the ID Context", async () => {
  const { alice, device } = await scene();
  const { endpoint: old } = await device.connect();
  await device.connect();
  expect(await old.ended).toContain("connected again");
  await device.endpoint.exchange(sealed(device, { n: 0 }, undefined, { sendIdContext: false }));
  await mailOf(alice, 1);
  await send(alice, device, {});
  await device.hears(1);
});

test("a device that connects in a loop is released", async () => {
  const { device } = await scene();
  for (let times = 0; times < 60; times++) await device.connect();
  await expect(device.connect()).rejects.toThrow("RATE_LIMITED");
});

test("keys are sealed at rest", async () => {
  const { device } = await scene();
  const [{ sealed }] = await device.object.sql("SELECT sealed FROM contexts");
  expect(JSON.parse(atob(sealed.split(".")[0]))).toMatchObject({ enc: "A256GCM" });
  expect(JSON.stringify(await device.describe())).not.toContain(device.created.oscore.master_secret);
});

test("after a rotation the old key works until the new one is used, and an open ASK survives", async () => {
  const { tenant, alice, device } = await scene();
  await device.connect();
  const rotate = () => call("POST", `${device.path}/keys`, tenant.token, {});
  const [lost, { oscore }] = [await rotate(), await rotate()];
  const open = device.send("ASK", {});
  const [request] = await mailOf(alice, 1);
  expect((await device.describe()).keys).toHaveLength(2);

  const stale = [
    sealed(device, { n: 1 }),
    sealed({ security: securityOf(lost.oscore), compose: () => device.compose("TELL", { n: 2 }) }),
  ];
  device.endpoint.security = securityOf(oscore);
  await device.send("PING");
  for (const message of stale) device.endpoint.send(message);
  await send(alice, device, { status: "success" }, { type: "response", in_reply_to: request.nonce });

  expect((await open).error).toBeUndefined();
  expect(await ask(alice, device, {})).toMatchObject({ status: "success" });
  expect(answersTo(device)).toEqual([]);
  expect((await device.describe()).keys).toHaveLength(1);
});

test("revoking a key closes its connection at once", async () => {
  const { tenant, device } = await scene();
  await device.connect();
  await call("POST", `${device.path}/keys`, tenant.token, { revoke_old: true });
  expect(await device.endpoint.ended).toContain("revoked");
  expect(await objectNamed("DEVICE_NAME", `context/${device.created.oscore.id_context}`).tables()).toEqual([]);
});

test.each([
  ["kid", 8],
  ["value", 1],
])(
  "an EDHOC device is named by %s, the bridge can speak first, and the context outlives the socket",
  async (by, kidBytes) => {
    const identity = { ...newIdentity(kidBytes), sendByValue: by === "value" };
    const { alice, device } = await scene({ credential: toHex(identity.credential.ccs) });
    expect(device.created.edhoc.send_credential_by).toBe(by);
    await alice.send(device, { n: 0 });
    await shakeHands(device, identity, device.created.edhoc);
    await device.hears(1);

    await device.leave();
    await device.connect();
    expect(await ask(alice, device, {})).toMatchObject({ status: "success" });
  },
);

test("handshakes leave at most two contexts behind", async () => {
  const identity = newIdentity();
  const { device } = await scene({ credential: toHex(identity.credential.ccs) });
  for (let times = 0; times < 4; times++) await shakeHands(device, identity, device.created.edhoc);
  expect(await device.object.sql("SELECT 1 FROM contexts")).toHaveLength(2);
  expect(await device.object.sql("SELECT 1 FROM names WHERE name LIKE 'session/%'")).toHaveLength(2);
});

test("an unknown credential, or a known one without its key, fails the handshake and stores no context", async () => {
  const identity = newIdentity();
  const { device } = await scene({ credential: toHex(identity.credential.ccs) });
  for (const impostor of [newIdentity(), { ...identity, privateKey: newIdentity().privateKey }]) {
    await expect(shakeHands(device, impostor, device.created.edhoc)).rejects.toThrow(/credential is unknown/);
  }
  expect(await device.object.sql("SELECT 1 FROM contexts")).toEqual([]);
  expect((await device.describe()).last_security_failure).toMatchObject({ code: "HANDSHAKE_FAILED" });
});

test("a device moves from a pre-shared key to EDHOC, and no other can take its credential", async () => {
  const identity = newIdentity();
  const credential = toHex(identity.credential.ccs);
  const { tenant, device } = await scene();
  const { edhoc } = await call("POST", `${device.path}/keys`, tenant.token, { credential });
  await shakeHands(device, identity, edhoc);
  expect((await device.describe()).keys).toMatchObject([{ kind: "edhoc" }]);

  const body = { name: "copy", credential };
  expect(verdict(await request("POST", `${tenant.path}/devices`, { token: tenant.token, body }))).toBe("409 CONFLICT");
  expect(verdict(await request("GET", `${tenant.path}/agents/copy`, { token: tenant.token }))).toBe("404 NOT_FOUND");
  expect(await shakeHands(device, identity, edhoc)).toMatchObject({ error: undefined });
});
