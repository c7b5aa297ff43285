import { expect, test } from "vitest";
import { alice, cast, tenant } from "../../../support/workerd/cast.ts";
import { quiet } from "../../../support/workerd/index.ts";
import { use } from "./calls.ts";

cast("alice");

test("sending again what has bounced is a tool error with the reason", async () => {
  const message = { to: `nobody@${tenant.domain}`, text: "x", nonce: "mine" };
  expect(await use(alice, "send", message)).toEqual({ status: "accepted", nonce: "mine" });
  await quiet();
  expect(await use(alice, "send", message)).toEqual({
    status: "bounced",
    nonce: "mine",
    error: "ALREADY_BOUNCED",
    detail: expect.stringContaining("UNKNOWN_RECIPIENT"),
  });
});

test("asking again what has bounced gives the bounce again", async () => {
  const request = { to: `nobody@${tenant.domain}`, text: "x", nonce: "mine" };
  const first = await use(alice, "ask", request);
  expect(first.response.untrusted_content.payload.error).toBe("UNKNOWN_RECIPIENT");
  expect(await use(alice, "ask", request)).toEqual(first);
});
