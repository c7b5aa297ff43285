import { RESPONSE_NONCE } from "../../atp/response-nonce.ts";
import type { MailKind } from "../../provider/lease-terms.ts";
import type { Envelope } from "../message.ts";

/** What the provider leases a message as. */
export function kindOf({ type, from, to, payload }: Envelope): MailKind {
  const isBounce = type === "message" && payload.notice === "bounce" && from === `postmaster@${to.split("@")[1]}`;
  return isBounce && String(payload.original_nonce).startsWith(RESPONSE_NONCE) ? "response_bounce" : type;
}
