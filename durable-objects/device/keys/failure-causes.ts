/** Why a device fails security, and what its owner can do about it. */
import { equalBytes } from "@noble/ciphers/utils.js";
import { CoapError } from "../../../src/coap/error.ts";
import type { Message } from "../../../src/coap/message.ts";
import type { SecurityContext } from "../../../src/coap/oscore/context.ts";
import { oscoreOptionOf } from "../../../src/coap/oscore/option.ts";
import { unprotectRequest } from "../../../src/coap/oscore/protect.ts";
import { EMPTY_WINDOW } from "../../../src/coap/oscore/replay-window.ts";
import type { ContextRow } from "./contexts.ts";
import { differsFromAccepted } from "./request-tags.ts";

export const CURES = {
  SEQUENCE_REUSED:
    "The device has lost its OSCORE sequence number, unless this was a copy of an old request. Give it a new key " +
    "with `agentpost device rotate`, or have it repeat EDHOC. Its firmware must store the number before using it.",
  WRONG_KEY:
    "Check the device's master secret and master salt, and that it uses AES-CCM-16-64-128 with HKDF-SHA-256. " +
    "If they are lost, give it a new key with `agentpost device rotate`.",
  WRONG_SENDER_ID: "Give the device its sender_id and recipient_id as they were issued. They may have been swapped.",
  UNKNOWN_CONTEXT: "Give the device its newest key, or have it repeat EDHOC.",
  MALFORMED_REQUEST: "Check the device's OSCORE library against the example frame in docs/devices.md.",
  HANDSHAKE_FAILED:
    "Check that the device holds the private key of its credential, and that its copy of the credential is the " +
    "registered one byte for byte. If not, register a new one with `agentpost device rotate --credential`.",
  BRIDGE_REJECTED:
    "The device must serve requests under the context with which it sends. If it does, or if the provider was " +
    "restored from a backup, give it a new key with `agentpost device rotate --revoke`.",
  SUSPENDED: "Set the device's agent, and its domain, to active.",
} as const;

export interface Cause {
  code: keyof typeof CURES;
  detail: string;
  /** The context under which the device has used one nonce for two requests. Only another context cures that. */
  spoiledContext?: string;
}

/** For a request that `unprotectRequest` has refused under this context and window. */
export function causeOfRefusal(context: SecurityContext, { name, highest, tags }: ContextRow, outer: Message): Cause {
  const { kid } = oscoreOptionOf(outer) ?? {};
  if (kid && !equalBytes(kid, context.recipientId)) {
    return { code: "WRONG_SENDER_ID", detail: "A request had the device's ID Context and another Sender ID." };
  }
  try {
    // The window is checked before the tag, and only the tag shows that the holder of the key chose the number.
    const { sequenceNumber } = unprotectRequest(context, EMPTY_WINDOW, outer);
    if (differsFromAccepted(tags, sequenceNumber, outer)) {
      const detail = `Two different requests had sequence number ${sequenceNumber}, so the key is no longer safe. The highest is ${highest}.`;
      return { code: "SEQUENCE_REUSED", detail, spoiledContext: name };
    }
    const detail = `A request had sequence number ${sequenceNumber}, which is used or too old. The highest is ${highest}.`;
    return { code: "SEQUENCE_REUSED", detail };
  } catch (error) {
    if (!(error instanceof CoapError)) throw error;
    if (error.reason !== "unauthentic") return { code: "MALFORMED_REQUEST", detail: error.message };
    return { code: "WRONG_KEY", detail: "A request named the device's context and did not decrypt." };
  }
}
