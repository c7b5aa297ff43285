import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parseAddress } from "../../../src/atp/address.ts";
import { asMessage, checkTimestamp, completeDraft, parseEnvelope, restamp } from "../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { Refusal } from "../../../src/errors.ts";
import { jsonValue, NOW, outcomeOf, refusalOf, SEEDED } from "../fixtures.ts";
import { FIELDS } from "./peer.ts";

const ALICE = parseAddress(FIELDS.from);
const copies = (count: number) => Array.from({ length: count }, (_, index) => `r${index}@receiver.test`);

describe("an envelope", () => {
  it("is routed by normalised addresses while its fields stay as signed", () => {
    const fields = { ...FIELDS, to: "Bob@Example.TEST", cc: [], unknown: 1 };
    const envelope = parseEnvelope(structuredClone(fields));
    expect(envelope.to.mailbox).toBe("bob@example.test");
    expect(envelope.fields).toEqual(fields);
  });

  it("lists each mailbox once, with to first", () => {
    const cc = ["c@straß6.test", "BOB+x@receiver.test", "c@xn--stra6-oqa.test"];
    const { recipients } = parseEnvelope({ ...FIELDS, cc });
    expect(recipients.map(({ mailbox }) => mailbox)).toEqual([FIELDS.to, "c@xn--stra6-oqa.test"]);
  });

  it("takes 50 copies and a nonce of 256 characters", () => {
    expect(parseEnvelope({ ...FIELDS, cc: copies(50), nonce: "n".repeat(256) }).recipients).toHaveLength(51);
  });

  it.each(Object.keys(FIELDS))("is refused without %s", (field) => {
    const { [field]: _missing, ...rest } = FIELDS as JsonObject;
    const detail = expect.stringContaining(`${field} is missing`);
    expect(refusalOf(() => parseEnvelope(rest))).toEqual({ error: "INVALID_MESSAGE", detail });
  });

  it.each<[string, JsonObject]>([
    ["to", { to: [FIELDS.to] }],
    ["cc", { cc: FIELDS.to }],
    ["cc", { cc: copies(51) }],
    ["cc[1]", { cc: [FIELDS.to, 7] }],
    ["timestamp", { timestamp: `${NOW}` }],
    ["timestamp", { timestamp: NOW + 0.5 }],
    ["nonce", { nonce: "" }],
    ["nonce", { nonce: "a\u0000b" }],
    ["nonce", { nonce: "n".repeat(257) }],
    ["type", { type: "Message" }],
    ["payload", { payload: [] }],
    ["routing", { routing: "direct" }],
    ["task_id", { task_id: 7 }],
    ["context_id", { context_id: "" }],
    ["in_reply_to", { in_reply_to: 7 }],
    ["in_reply_to", { type: "response" }],
  ])("is refused for a bad %s, by name (%#)", (field, change) => {
    const { error, detail } = refusalOf(() => parseEnvelope({ ...FIELDS, ...change }));
    expect([error, detail.split(" ")[0]]).toEqual(["INVALID_MESSAGE", field]);
  });

  it("points an array to the batch route", () => {
    expect(refusalOf(() => asMessage([FIELDS])).detail).toContain("/batch");
  });

  it("is refused or kept unchanged, whatever one field holds", () => {
    const field = fc.constantFrom(...Object.keys(FIELDS), "cc", "routing", "in_reply_to", "task_id", "other");
    fc.assert(
      fc.property(field, jsonValue, (name, value) => {
        const outcome = outcomeOf(() => parseEnvelope({ ...FIELDS, [name]: value }));
        if (outcome instanceof Refusal) expect(outcome.message).toContain(name);
        else expect(outcome.fields).toEqual({ ...FIELDS, [name]: value });
      }),
      SEEDED,
    );
  });
});

describe("a draft", () => {
  const draft = { to: FIELDS.to, payload: FIELDS.payload };

  it("gets from, timestamp, a new nonce and type, and no other field", () => {
    const { fields, nonce } = completeDraft(draft, ALICE, NOW);
    expect(fields).toEqual({ ...FIELDS, nonce });
    expect(completeDraft(draft, ALICE, NOW).nonce).not.toBe(nonce);
  });

  it("keeps what the agent gave, unknown fields too", () => {
    const given = { ...FIELDS, timestamp: NOW - 5, type: "event", unknown: { a: 1 } };
    expect(completeDraft(given, ALICE, NOW).fields).toEqual(given);
  });

  it("loses an empty cc and any signature", () => {
    expect(completeDraft({ ...FIELDS, cc: [], signature: { key_id: "x" } }, ALICE, NOW).fields).toEqual(FIELDS);
  });

  it("has its addresses normalised, tags kept", () => {
    const given = { ...draft, from: "Alice+A@SENDER.test", to: "Bob+B@Straß6.test", cc: ["C@X.test"] };
    expect(completeDraft(given, ALICE, NOW).fields).toMatchObject({
      from: "alice+a@sender.test",
      to: "bob+b@xn--stra6-oqa.test",
      cc: ["c@x.test"],
    });
  });

  it.each(["eve@sender.test", "alice@other.test", "eve+alice@sender.test", "postmaster@sender.test"])(
    "cannot be from %s",
    (from) => {
      expect(refusalOf(() => completeDraft({ ...draft, from }, ALICE, NOW)).error).toBe("SENDER_MISMATCH");
    },
  );
});

describe("the time window", () => {
  it.each([-300, -299, 0, 59, 60])("accepts a timestamp at %i s", (offset) => {
    expect(() => checkTimestamp(NOW + offset, NOW)).not.toThrow();
  });

  it.each([
    [-301, "TIMESTAMP_EXPIRED"],
    [61, "TIMESTAMP_IN_FUTURE"],
  ])("refuses a timestamp at %i s and gives our time", (offset, error) => {
    const detail = expect.stringContaining(`${NOW}`);
    expect(refusalOf(() => checkTimestamp(NOW + offset, NOW))).toEqual({ error, detail, server_time: NOW });
  });
});

describe("restamping", () => {
  it("changes only the timestamp of a message, even one with a timeout", () => {
    const fields = { ...FIELDS, payload: { timeout: 30 }, unknown: 1 };
    expect(restamp(parseEnvelope(fields), NOW + 400)).toEqual(parseEnvelope({ ...fields, timestamp: NOW + 400 }));
  });

  it("keeps a request's deadline where it was, and leaves the original alone", () => {
    const request = parseEnvelope({ ...FIELDS, type: "request", payload: { timeout: 600 } });
    const later = restamp(restamp(request, NOW + 100), NOW + 400);
    expect(later.fields).toMatchObject({ timestamp: NOW + 400, nonce: FIELDS.nonce, payload: { timeout: 200 } });
    expect(request.fields).toMatchObject({ timestamp: NOW, payload: { timeout: 600 } });
  });

  it("gives no timeout to a request that had none", () => {
    expect(restamp(parseEnvelope({ ...FIELDS, type: "request" }), NOW + 400).payload).toEqual(FIELDS.payload);
  });
});
