import { expect, test } from "vitest";
import { open, seal } from "../../../../src/client/encryption/jwe.ts";
import { generateEncryptionKey } from "../../../../src/client/index.ts";

const from = "a@x.test";
const draft = { to: "b@x.test", type: "response", nonce: "n" };

test("a sealed payload is what its toJSON gives, as a plain one is", async () => {
  const key = await generateEncryptionKey();
  const payload = await seal(from, { ...draft, payload: { secret: 1, toJSON: () => ({ at: new Date(0) }) } }, key);
  expect((await open({ ...draft, from, payload }, [key])).payload).toEqual({ at: "1970-01-01T00:00:00.000Z" });
});

test("a value that JSON would lose is refused under a seal too", async () => {
  const sealing = seal(from, { ...draft, payload: { data: new Map([[1, 2]]) } }, await generateEncryptionKey());
  await expect(sealing).rejects.toMatchObject({
    code: "INVALID_JSON",
    message: expect.stringContaining("payload.data"),
  });
});
