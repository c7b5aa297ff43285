/** Bounces and delivery receipts (ATP §7.1.2, §7.1.3). They go from a sender's own postmaster to its mailbox. */
import { POSTMASTER } from "./address.ts";
import { jcs, referenceForm } from "./canonical.ts";
import { type Envelope, parseEnvelope } from "./envelope.ts";
import type { JsonObject } from "./json.ts";
import { domainOf, envelopeOf, type Mail, type Summary } from "./mail.ts";
import type { Failure } from "./transfer-answer.ts";

const KNOWN_TO_THE_REFERENCE = ["from", "to", "cc", "timestamp", "nonce", "type", "payload", "routing"];

export function fromPostmaster(recipient: string, now: number, fields: JsonObject): Envelope {
  const from = `${POSTMASTER}@${domainOf(recipient)}`;
  return parseEnvelope({ from, to: recipient, timestamp: now, nonce: crypto.randomUUID(), type: "message", ...fields });
}

/** A failed request bounces as an error response, so that whoever waits for one gets it. */
export function bounce(
  original: Summary,
  recipient: string,
  failure: Failure,
  now: number,
  unconfirmed = false,
): Envelope {
  const payload: JsonObject = {
    notice: "bounce",
    subject: `Delivery failure: ${original.nonce}`,
    body: `The message to ${recipient} was not delivered. ${failure.error}: ${failure.detail}`,
    original_nonce: original.nonce,
    recipient,
    error: failure.error,
    detail: failure.detail,
    ...(failure.status === undefined ? {} : { peer_status: failure.status }),
    ...((unconfirmed || failure.error === "OUTCOME_UNKNOWN") && { may_have_arrived: true }),
  };
  if (original.type !== "request") return fromPostmaster(original.sender, now, { payload });
  const response = { type: "response", in_reply_to: original.nonce, payload: { ...payload, status: "error" } };
  return fromPostmaster(original.sender, now, response);
}

export function receipt(original: Summary, recipient: string, status: string, now: number): Envelope {
  const body =
    status === "delivered"
      ? `The message was stored for ${recipient}.`
      : `The server of ${recipient} took the message, and did not say whether it delivers copies.`;
  const subject = `Delivery receipt: ${original.nonce}`;
  const payload = { notice: "receipt", subject, body, original_nonce: original.nonce, recipient, status };
  return fromPostmaster(original.sender, now, { payload });
}

/** Adds to a refused signature the causes that the reference server has and does not report. */
export function explainRefusedSignature(failure: Failure, mail: Mail): Failure {
  if (failure.error !== "ATK verification failed") return failure;
  const { fields } = envelopeOf(mail);
  const dropped = Object.keys(fields).filter((field) => !KNOWN_TO_THE_REFERENCE.includes(field));
  let detail = failure.detail;
  if (dropped.length > 0) {
    detail += ` The peer seems to be the ATP reference server, which cannot verify mail that has ${dropped.slice(0, 3).join(", ").slice(0, 100).toWellFormed()}. Move that into the payload.`;
  }
  if (referenceForm(fields) !== jcs(fields)) {
    detail +=
      " The ATP reference server cannot verify mail with a number as small as 0.00001, or with keys that mix emoji and full-width characters. Send that part as a string.";
  }
  return { ...failure, detail };
}
