import fc from "fast-check";
import { expect, test } from "vitest";
import { open, seal } from "../../../../src/client/encryption/jwe.ts";
import { generateEncryptionKey, publicKeyOf } from "../../../../src/client/encryption/keys.ts";

const FROM = "alice@alpha.test";
const DRAFT = { to: "bob@beta.test", type: "request", nonce: "n1", payload: { action: "secret", timeout: 30 } };

async function sealed(key, draft = DRAFT) {
  return { ...draft, from: FROM, payload: await seal(FROM, draft, publicKeyOf(key)) };
}

test.each(["P-256", "X25519"])("a payload sealed on %s opens, and shows only its timeout", async (curve) => {
  const key = await generateEncryptionKey(curve);
  const envelope = await sealed(key);
  expect(envelope.payload).toEqual({ timeout: 30, jwe: expect.stringMatching(/^[\w-]+\.\.[\w-]+\.[\w-]+\.[\w-]+$/) });
  expect(await open(envelope, [await generateEncryptionKey(), key])).toEqual({ sealed: true, payload: DRAFT.payload });
});

test.each([
  ["from", "carol@alpha.test"],
  ["to", "carol@beta.test"],
  ["nonce", "n2"],
  ["type", "message"],
  ["in_reply_to", "n0"],
])("a seal moved into a message with another %s does not open", async (field, value) => {
  const key = await generateEncryptionKey();
  const envelope = { ...(await sealed(key)), [field]: value };
  const unreadable = expect.stringContaining(`another ${field}`);
  expect(await open(envelope, [key])).toEqual({ sealed: false, payload: envelope.payload, unreadable });
});

test("the spelling of an address makes no difference to the seal", async () => {
  const key = await generateEncryptionKey();
  const envelope = await sealed(key, { ...DRAFT, to: "Bob+work@BÜCHER.test" });
  expect(await open({ ...envelope, to: "bob+work@xn--bcher-kva.test" }, [key])).toMatchObject({ sealed: true });
});

test("of the fields beside a seal, only those that providers act on are taken", async () => {
  const key = await generateEncryptionKey();
  const envelope = await sealed(key);
  Object.assign(envelope.payload, { timeout: 12, action: "other", params: {} });
  expect((await open(envelope, [key])).payload).toEqual({ action: "secret", timeout: 12 });
});

test("a damaged seal is unreadable, and never an exception", async () => {
  const key = await generateEncryptionKey();
  const envelope = await sealed(key);
  const { jwe } = envelope.payload;
  const cut = fc.nat(jwe.length - 1).map((at) => jwe.slice(0, at) + jwe.slice(at + 1));
  const property = fc.asyncProperty(fc.oneof(cut, fc.string()), async (damaged) => {
    const opened = await open({ ...envelope, payload: { jwe: damaged } }, [key]);
    expect(opened).toEqual({ sealed: false, payload: { jwe: damaged }, unreadable: expect.any(String) });
  });
  await fc.assert(property, { seed: 4, numRuns: 60 });
});
