/** What a lease selects and orders a message by. */
import type { Envelope } from "../../../src/atp/envelope.ts";
import type { Body, Summary } from "../../../src/atp/mail.ts";
import { envelopeOf } from "../../../src/atp/mail.ts";
import { RESPONSE_NONCE } from "../../../src/atp/response-nonce.ts";
import { topicOf } from "../../../src/atp/subscription.ts";
import type { MailKind } from "../../../src/provider/lease-terms.ts";

export interface Kind {
  type: MailKind;
  /** Of an event. */
  subscription: string | null;
  context: string | null;
}

function isResponseBounce({ from, payload }: Envelope, postmaster: string): boolean {
  return (
    from.mailbox === postmaster &&
    payload.notice === "bounce" &&
    String(payload.original_nonce).startsWith(RESPONSE_NONCE)
  );
}

/** @param postmaster Of the mailbox's own domain. */
export function kindOfBody(body: Body, postmaster: string): Kind {
  const envelope = envelopeOf({ body });
  const { type, fields } = envelope;
  return {
    type: type === "message" && isResponseBounce(envelope, postmaster) ? "response_bounce" : type,
    subscription: type === "event" ? (topicOf(envelope)?.subscriptionId ?? null) : null,
    context: typeof fields.context_id === "string" ? fields.context_id : null,
  };
}

/** It parses only a notice. */
export function kindOf({ sender, type, topic, contextId, body }: Summary & { body: Body }, postmaster: string): Kind {
  if (sender === postmaster) return kindOfBody(body, postmaster);
  return { type, subscription: type === "event" ? (topic?.subscriptionId ?? null) : null, context: contextId ?? null };
}
