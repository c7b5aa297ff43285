import { describe, expect, it } from "vitest";
import { parseEnvelope } from "../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { bounce, receipt } from "../../../src/atp/notices.ts";
import { sign } from "../../../src/atp/signature.ts";
import { NOW } from "../fixtures.ts";
import { FIELDS, signer } from "./peer.ts";

const mailOf = (change: JsonObject = {}) => sign(parseEnvelope({ ...FIELDS, ...change }), signer);
const FAILURE = { error: "UNKNOWN_RECIPIENT", detail: "No such agent.", status: 404 };
const TO_THE_SENDER = { from: "postmaster@sender.test", to: FIELDS.from, timestamp: NOW + 9 };

describe("a bounce", () => {
  it("comes from the sender's postmaster with the original nonce and the peer's reason", async () => {
    const { fields, nonce } = bounce(await mailOf(), FIELDS.to, FAILURE, NOW + 9);
    const reason = { error: FAILURE.error, detail: FAILURE.detail, peer_status: 404 };
    const payload = { notice: "bounce", original_nonce: FIELDS.nonce, recipient: FIELDS.to, ...reason };
    expect(fields).toMatchObject({ ...TO_THE_SENDER, type: "message", payload });
    expect(nonce).not.toBe(FIELDS.nonce);
  });

  it("of a request is an error response to it", async () => {
    const { fields } = bounce(await mailOf({ type: "request" }), FIELDS.to, FAILURE, NOW);
    expect(fields).toMatchObject({ type: "response", in_reply_to: FIELDS.nonce, payload: { status: "error" } });
  });

  it("has no peer_status when no peer answered", async () => {
    expect(bounce(await mailOf(), FIELDS.to, { error: "E", detail: "" }, NOW).payload).not.toHaveProperty(
      "peer_status",
    );
  });
});

describe("a receipt", () => {
  it.each([
    ["delivered", "was stored"],
    ["unconfirmed", "did not say"],
  ])("says that a copy is %s", async (status, words) => {
    const payload = { notice: "receipt", original_nonce: FIELDS.nonce, status, body: expect.stringContaining(words) };
    expect(receipt(await mailOf(), FIELDS.to, status, NOW + 9).fields).toMatchObject({ ...TO_THE_SENDER, payload });
  });

  it("asks for no receipt, and nor does a bounce", async () => {
    const mail = await mailOf({ payload: { ack_required: true } });
    for (const notice of [receipt(mail, FIELDS.to, "delivered", NOW), bounce(mail, FIELDS.to, FAILURE, NOW)]) {
      expect((await sign(notice, signer)).wantsReceipt).toBeUndefined();
    }
  });
});
