import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseEnvelope } from "../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { bounce } from "../../../src/atp/notices.ts";
import { type Circumstances, readAnswer } from "../../../src/atp/outcome.ts";
import { sign } from "../../../src/atp/signature.ts";
import { answerFor, type Reception } from "../../../src/atp/transfer-answer.ts";
import type { Problem } from "../../../src/errors.ts";
import { jsonValue, NOW, SEEDED } from "../fixtures.ts";
import { FIELDS, signer } from "./peer.ts";

const [BOB, CAROL] = [FIELDS.to, "carol@receiver.test"];
const mail = await sign(parseEnvelope({ ...FIELDS, cc: [CAROL] }), signer);
const HEARD: Circumstances = { answerWasLost: false };
const FULL: Problem = { error: "MAILBOX_FULL", detail: "Full.", retry_after: 9 };
const UNKNOWN: Problem = { error: "UNKNOWN_RECIPIENT", detail: "Unknown." };
const STORED: Problem = { error: "REPLAY_DETECTED", detail: "Stored.", stored: true };

const read = (status: number, body: JsonObject = {}, circumstances = HEARD, recipient = BOB) =>
  readAnswer({ status, body }, recipient, mail, circumstances);
const answerForBoth = (bob: Reception, carol: Reception) =>
  answerFor("n-1", [
    [BOB, bob],
    [CAROL, carol],
  ]);

describe("our answer", () => {
  it("is 202 when the first recipient took the message, with a report on each recipient", () => {
    const recipients = [
      { address: BOB, status: 202 },
      { address: CAROL, status: 404, ...UNKNOWN },
    ];
    expect(answerForBoth(null, UNKNOWN)).toEqual({
      status: 202,
      body: { status: "accepted", nonce: "n-1", recipients },
    });
  });

  it.each([null, UNKNOWN, STORED])("is a temporary error while anyone is outstanding (%#)", (other) => {
    expect(answerForBoth(other, FULL)).toMatchObject({ status: 429, body: FULL });
  });

  it("is the first recipient's refusal or replay, and names those who have a copy", () => {
    expect(answerForBoth(UNKNOWN, UNKNOWN)).toMatchObject({ status: 404, body: UNKNOWN });
    expect(answerForBoth(STORED, UNKNOWN)).toMatchObject({ status: 409, body: STORED });
    for (const copy of [null, STORED]) {
      const body = { ...UNKNOWN, detail: `Unknown. The copy was stored for ${CAROL}.` };
      expect(answerForBoth(UNKNOWN, copy)).toMatchObject({ status: 404, body });
    }
  });

  it("tells a sender like us what became of each copy, whatever became of the other", () => {
    const kinds = new Map<Reception, string>([
      [null, "delivered"],
      [STORED, "delivered"],
      [FULL, "deferred"],
      [UNKNOWN, "refused"],
    ]);
    for (const [bob, forBob] of kinds) {
      for (const [carol, forCarol] of kinds) {
        const outcomes = [BOB, CAROL].map((to) => readAnswer(answerForBoth(bob, carol), to, mail, HEARD).kind);
        expect(outcomes).toEqual([forBob, forCarol]);
      }
    }
  });
});

describe("a peer's answer", () => {
  it.each([200, 202])("of %i delivers, but leaves a copy that it did not report on unconfirmed", (status) => {
    expect(read(status)).toEqual({ kind: "delivered" });
    expect(read(status, {}, HEARD, CAROL)).toEqual({ kind: "unconfirmed" });
  });

  it.each([301, 308, 408, 429, 451, 500, 503, 504])("of %i defers all mail to the peer", (status) => {
    expect(read(status)).toMatchObject({ kind: "deferred", wholePeer: true, failure: { error: `HTTP_${status}` } });
  });

  it("defers only the recipient that it reports on, for as long as it asks", () => {
    const outcome = readAnswer(answerForBoth(null, FULL), CAROL, mail, HEARD);
    expect(outcome).toMatchObject({ kind: "deferred", wholePeer: false, retryAfter: 9 });
  });

  it.each([0, -1, "9"])("asks for no wait with a retry_after of %j", (retry_after) => {
    expect(read(429, { retry_after })).toMatchObject({ kind: "deferred", retryAfter: undefined });
  });

  it.each([400, 401, 403, 404, 413])("of %i bounces at once", (status) => {
    expect(read(status, { error: "NO", detail: "Why." })).toEqual({
      kind: "refused",
      failure: { error: "NO", detail: "Why.", status },
    });
  });

  it("bounces an expired request although 504 is temporary, and no other mail", async () => {
    const answer = { status: 504, body: { error: "DEADLINE_EXCEEDED" } };
    const request = await sign(parseEnvelope({ ...FIELDS, type: "request" }), signer);
    expect([request, mail].map((sent) => readAnswer(answer, BOB, sent, HEARD).kind)).toEqual(["refused", "deferred"]);
  });

  it.each([
    ["ATK_KEY_NOT_FOUND", "key"],
    ["ATK verification failed", "key"],
    ["INVALID_SIGNATURE", "key"],
    ["ATS_VALIDATION_FAILED", "key"],
    ["TIMESTAMP_EXPIRED", "clock"],
    ["TIMESTAMP_IN_FUTURE", "clock"],
    ["RELAY_DENIED", "hosting"],
  ])("of %s may pass, as a matter of the %s", (error, cause) => {
    expect(read(403, { error })).toMatchObject({ kind: "deferred", cause });
  });

  it.each<[number, JsonObject]>([
    [403, { error: "ATK_HEADERS_MISMATCH" }],
    [429, { error: "MAILBOX_FULL", too_large: true }],
  ])("of %i %j cannot pass, and bounces at once", (status, body) => {
    expect(read(status, body).kind).toBe("refused");
  });

  it.each(["detail", "details", "error_message"])("gives its reason in %s, cut to 500 characters", (field) => {
    expect(read(400, { [field]: `${"a".repeat(499)}😀` })).toMatchObject({
      failure: { detail: `${"a".repeat(499)}\ufffd` },
    });
  });

  it("always makes an outcome whose bounce can be signed", async () => {
    const status = fc.oneof(fc.integer({ min: 100, max: 599 }), fc.constantFrom(400, 409));
    const odd = fc.oneof(jsonValue, fc.constantFrom("\ud800", "Replay detected", true, Number.POSITIVE_INFINITY));
    const fields = { error: odd, detail: odd, stored: odd, retry_after: odd, status: fc.oneof(status, odd) };
    const report = fc.record({ ...fields, address: fc.constant(BOB) }, { requiredKeys: ["address"] });
    const body = fc.record(
      { ...fields, recipients: fc.oneof(odd, fc.array(fc.oneof(report, odd))) },
      { requiredKeys: [] },
    );
    await fc.assert(
      fc.asyncProperty(status, body, async (code, given) => {
        const outcome = read(code, given as JsonObject);
        if (!("failure" in outcome)) return;
        expect((await sign(bounce(mail, BOB, outcome.failure, NOW), signer)).size).toBeLessThan(16_384);
      }),
      SEEDED,
    );
  });
});

describe("a replay", () => {
  const unknown = { kind: "refused", failure: { error: "OUTCOME_UNKNOWN" } };
  const lost = (age: number): Circumstances => ({ answerWasLost: true, peerTime: (NOW + age) * 1000 });

  it("is a delivery when the peer has this content, and a bounce when it has other content", () => {
    expect(read(409, { ...STORED })).toEqual({ kind: "delivered" });
    expect(read(409, { ...STORED, stored: false })).toMatchObject({ failure: { error: "REPLAY_DETECTED" } });
  });

  it("has an unknown outcome when a 409 does not say what the peer has", () => {
    expect(read(409, { error: "REPLAY_DETECTED" }, lost(1))).toMatchObject(unknown);
  });

  it.each([-50, 0, 290])("at the reference is a delivery after a lost answer, %i s into its window", (age) => {
    expect(read(400, { error: "Replay detected" }, lost(age))).toEqual({ kind: "delivered" });
  });

  it.each<[string, Circumstances]>([
    ["no answer was lost", { answerWasLost: false, peerTime: NOW * 1000 }],
    ["it sends no Date", { answerWasLost: true }],
  ])("at the reference has an unknown outcome when %s", (_name, circumstances) => {
    expect(read(400, { error: "Replay detected" }, circumstances)).toMatchObject(unknown);
  });
});

describe("the reference server", () => {
  const REFUSED = { error: "ATK verification failed", error_code: "550 5.7.28" };
  const readFor = async (change, body: JsonObject = REFUSED) =>
    readAnswer({ status: 403, body }, BOB, await sign(parseEnvelope({ ...FIELDS, ...change }), signer), HEARD);

  it.each([
    [300, "TIMESTAMP_EXPIRED"],
    [-60, "TIMESTAMP_IN_FUTURE"],
  ])("calls a timestamp %i s from its clock a replay, which may pass", (age, error) => {
    const outcome = read(400, { error: "Replay detected" }, { answerWasLost: true, peerTime: (NOW + age) * 1000 });
    expect(outcome).toMatchObject({ kind: "deferred", cause: "clock", failure: { error } });
  });

  it.each<[string, JsonObject]>([
    ["in_reply_to, task_id", { in_reply_to: "n-0", task_id: "t" }],
    ["0.00001", { payload: { p: [0.00002] } }],
    ["emoji", { payload: { "😀": 1, "～": 2 } }],
  ])("can never verify mail with %s, which bounces at once and says so", async (cause, change) => {
    expect(await readFor(change)).toMatchObject({
      kind: "refused",
      failure: { detail: expect.stringContaining(cause) },
    });
  });

  it("is waited for when the message is not the cause, and so is another server", async () => {
    const outcomes = [
      await readFor({ cc: ["c@x.test"] }),
      await readFor({ task_id: "t" }, { ...REFUSED, error_code: "550 5.7.29" }),
      await readFor({ task_id: "t" }, { error: "ATK_SIGNATURE_INVALID" }),
    ];
    expect(outcomes).toMatchObject(Array(3).fill({ kind: "deferred", cause: "key" }));
  });
});
