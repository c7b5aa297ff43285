/** Bounces and delivery receipts (ATP §7.1.2, §7.1.3). They go from a sender's own postmaster to its mailbox. */
import type { DomainName } from "./address.ts";
import { POSTMASTER } from "./address.ts";
import { type Envelope, parseEnvelope } from "./envelope.ts";
import type { JsonObject } from "./json.ts";
import { domainOf, jsonOf, type Mail, type Summary } from "./mail.ts";
import type { Failure } from "./outcome.ts";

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

/** Tells a sender at another provider that copies of its message were refused. */
export function refusedCopies(
  domain: DomainName,
  original: Pick<Summary, "sender" | "nonce">,
  refusals: [recipient: string, Failure][],
  { nonce, timestamp }: Pick<Summary, "nonce" | "timestamp">,
): Envelope {
  const refused = refusals.map(([recipient, { error, detail }]) => ({ recipient, error, detail }));
  const payload = {
    notice: "bounce",
    subject: `Delivery failure: ${original.nonce}`,
    body: `The copy to ${refused.map(({ recipient }) => recipient).join(", ")} was not delivered.`,
    original_nonce: original.nonce,
    ...refused[0],
    refused,
  };
  return fromPostmaster(original.sender, timestamp, { from: `${POSTMASTER}@${domain}`, nonce, payload });
}

/** The field or the sentences by which a bounce or receipt is known, in whatever form it has been copied. */
const NOTICE_MARKS =
  /original_nonce|Delivery (failure|receipt): |The message (to \S{1,400} was not delivered|was stored for )/;

export function quotesNotice({ body }: Pick<Mail, "body">): boolean {
  return NOTICE_MARKS.test(jsonOf(body));
}

/** A response that the provider writes in its agent's name. */
export function responseFor(agent: string, request: Envelope, outcome: JsonObject, now: number): Envelope {
  const { correlation_id } = request.payload;
  const short = correlation_id !== undefined && JSON.stringify(correlation_id).length <= 1024;
  return parseEnvelope({
    from: agent,
    to: request.from.text,
    timestamp: now,
    nonce: crypto.randomUUID(),
    type: "response",
    in_reply_to: request.nonce,
    payload: { ...outcome, ...(short && { correlation_id }) },
  });
}
