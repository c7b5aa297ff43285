import fc from "fast-check";
import { expect, test } from "vitest";
import { toPeerAnswer } from "../../../src/atp/peer-answer.ts";
import { utf8 } from "../../../src/bytes.ts";
import { ERROR_STATUS } from "../../../src/errors.ts";
import { SEEDED } from "../fixtures.ts";

function foreignIn(status, body, headers = {}) {
  const bytes = utf8(typeof body === "string" ? body : JSON.stringify(body));
  return toPeerAnswer({ status, headers: new Headers(headers), body: bytes }, "n-1", 0).foreign;
}

test.each([
  [202, ""],
  [202, {}],
  [202, '\ufeff{"status":"accepted"}'],
  [200, { status: "accepted", nonce: "n-1" }],
  [201, { status: "Delivered" }],
  [202, "\n"],
  [202, []],
  [404, { error: "RECIPIENT_GONE" }],
  [403, { error: "POLICY", detail: "Not on Sundays." }],
  [404, { error: { code: "UNKNOWN_RECIPIENT" } }],
  [404, { error: "no such user" }],
  [403, { error: "Forbidden", nonce: "n-1" }],
  [400, { error: "Message too large" }],
  [400, { error: "Replay detected" }],
  [403, { error: "ATS validation failed" }],
  [401, { error: "Credential required for local agent" }],
])("%i %j is the peer's own", (status, body) => {
  expect(foreignIn(status, body)).toBeUndefined();
});

test("every refusal that we give a transfer is our own, but for those that only a wrong path can cause", () => {
  const foreign = Object.entries(ERROR_STATUS).filter(([error, status]) => foreignIn(status, { error }));
  const codes = foreign.map(([error]) => error);
  expect(codes).toEqual(["INVALID_REQUEST", "UNAUTHORIZED", "FORBIDDEN", "NOT_FOUND", "METHOD_NOT_ALLOWED"]);
});

test.each([
  [200, ""],
  [204, ""],
  [200, "OK"],
  [200, {}],
  [200, { status: "ok" }],
  [200, { status: "accepted", nonce: "another" }],
  [202, "<html>Checking your browser</html>"],
  [202, { error: "queue is down" }],
  [200, { status: "queued", position: 42 }],
  [202, { status: "rejected" }],
  [202, { success: false }],
  [403, { error: "GEO_BLOCKED" }],
  [404, { error: "NO_ROUTE", message: "No route." }],
  [404, { error: { code: "DEPLOYMENT_NOT_FOUND", message: "Gone." } }],
  [403, { error: "User is not authorized to access this resource" }],
  [403, { error: "Your request was blocked. If you see this message, call us." }],
  [302, { status: "accepted" }],
  [401, { error: "invalid_token" }],
  [403, { message: "Forbidden" }],
  [403, { error: "ACCESS_DENIED" }],
  [403, { error: "User agent blocked" }],
  [403, { error: "WAF_BLOCKED" }],
  [404, { statusCode: 404, error: "Not Found", message: "Route POST:/message not found" }],
  [404, { error: { code: "NOT_FOUND" } }],
  [413, "<h1>413 Request Entity Too Large</h1>"],
])("%i %j is foreign", (status, body) => {
  expect(foreignIn(status, body)).toBeTypeOf("string");
});

test("a firewall's challenge is foreign although it is a 202 with no body", () => {
  expect(foreignIn(202, "", { "x-amzn-waf-action": "challenge" })).toBe("no body");
});

test("whatever is no JSON object is foreign with any status, and is described briefly", () => {
  const page = fc.string({ minLength: 1, unit: "binary" }).filter((text) => !text.trim().startsWith("{"));
  fc.assert(
    fc.property(fc.integer({ min: 200, max: 599 }), page, (status, text) => {
      expect(foreignIn(status, text, { "Content-Type": `text/${"x".repeat(500)}` }).length).toBeLessThan(100);
    }),
    SEEDED,
  );
});
