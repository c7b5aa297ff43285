import { expect, test, vi } from "vitest";
import { newNonce } from "../../../src/atp/nonce.ts";

test("a nonce is a version 7 UUID that begins with the time", () => {
  const now = vi.spyOn(Date, "now").mockReturnValue(0x017f22e279b0);
  const nonces = Array.from({ length: 1000 }, newNonce);
  now.mockRestore();
  for (const nonce of nonces) expect(nonce).toMatch(/^017f22e2-79b0-7[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/);
  expect(new Set(nonces).size).toBe(1000);
});
