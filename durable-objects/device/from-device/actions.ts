/** What a device's message asks of its agent. */
import type { JsonObject } from "../../../src/atp/json.ts";
import { MuacpError, type MuacpMessage, Tlv } from "../../../src/muacp/message.ts";
import { readPayload } from "../../../src/muacp/payload.ts";
import { recipientOf, requestPayload } from "../../../src/muacp/to-atp.ts";
import { isListed } from "../../../src/provider/sender-policy.ts";
import type { Account } from "../account/account.ts";

/** Stored as JSON until it is done, and safe to do twice. `replaces` is what its feature needs to undo its plan. */
export type Action =
  | { kind: "mail"; drafts: JsonObject[]; replaces?: object | undefined }
  | { kind: "event"; topic: string; data: JsonObject; nonce: string }
  | { kind: "end"; topic: string };

export interface Plan {
  action: Action;
  /** The seconds to wait for a response, if that is the answer. */
  timeout?: number;
}

export function allowedRecipient({ settings }: Account, message: MuacpMessage): { text: string; mailbox: string } {
  const peer = recipientOf(message, settings.default_peer);
  if (isListed(settings.send_to, peer.mailbox)) return peer;
  throw new MuacpError("ERR_FORBIDDEN", `${peer.mailbox} is not in this device's send_to list.`);
}

/** For a message that no feature has taken. A TELL becomes a message, and an ASK a request. */
export function planMail(account: Account, message: MuacpMessage, nonce: string): Plan {
  if (message.tlvs.has(Tlv.Cancel)) {
    throw new MuacpError("ERR_FORBIDDEN", "This device has no subscription with that Correlation ID.");
  }
  if (message.verb === "TELL") {
    const payload = readPayload(message);
    return { action: { kind: "mail", drafts: [{ to: allowedRecipient(account, message).text, nonce, payload }] } };
  }
  const payload = requestPayload(message);
  const draft = { to: allowedRecipient(account, message).text, type: "request", nonce, payload };
  return { action: { kind: "mail", drafts: [draft] }, timeout: payload.timeout };
}
