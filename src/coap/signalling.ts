// The messages that manage a connection (RFC 8323 §5).
import { type Bytes, utf8 } from "../bytes.ts";
import { CoapError } from "./error.ts";
import { Code, codeText, isRequest, isResponse, isSignal, type Message, message, responseTo } from "./message.ts";
import { NO_BYTES } from "./octets.ts";
import { optionOf, uintOf, uintOption, unknownCriticalOption, withOption } from "./options.ts";
import { decodeFrame } from "./websocket.ts";

export const BASE_MESSAGE_SIZE = 1152;

// Each signalling code numbers its own options.
const MAX_MESSAGE_SIZE = 2;
const BLOCK_WISE_TRANSFER = 4;
const BAD_CSM_OPTION = 2;

const MAX_DIAGNOSTIC_BYTES = 80;

export interface Capabilities {
  maxMessageSize: number;
  blockWise: boolean;
}

/** What one frame asks of its receiver: send `reply`, then close if told to, or handle `deliver`. */
export interface Step {
  /** Undefined until the peer's CSM has come. Pass it in with the next frame. */
  peer: Capabilities | undefined;
  reply?: Message;
  /** Why the connection ends. */
  close?: string;
  deliver?: Message;
  pong?: true;
  /** See `acknowledgement`. */
  acknowledged?: Bytes;
}

export function csm({ maxMessageSize, blockWise }: Capabilities): Message {
  const options = [uintOption(MAX_MESSAGE_SIZE, maxMessageSize)];
  if (blockWise) options.push({ number: BLOCK_WISE_TRANSFER, value: NO_BYTES });
  return message(Code.Csm, { options });
}

/** It has a token by default because libcoap drops a message of two bytes. */
export function ping(token: Bytes = Uint8Array.of(0)): Message {
  return message(Code.Ping, { token });
}

/**
 * Our gateway's word that its device has acknowledged the request with this token, and has yet to answer it. It is an
 * empty message, which any other peer ignores (§3.4).
 */
export function acknowledgement(token: Bytes): Message {
  return message(Code.Empty, { token });
}

export function release(diagnostic = ""): Message {
  return message(Code.Release, { payload: utf8(diagnostic) });
}

export function abort(diagnostic: string): Message {
  return message(Code.Abort, { payload: utf8(diagnostic) });
}

export function receiveFrame(peer: Capabilities | undefined, frame: Uint8Array | string, maxMessageSize: number): Step {
  if (typeof frame === "string") return aborting(peer, "CoAP travels in binary frames.");
  if (frame.length > maxMessageSize) return aborting(peer, `A message has at most ${maxMessageSize} bytes.`);
  try {
    return receiveMessage(peer, decodeFrame(frame));
  } catch (error) {
    if (error instanceof CoapError) return aborting(peer, error.message);
    throw error;
  }
}

function receiveMessage(peer: Capabilities | undefined, received: Message): Step {
  // §3.4: an empty message can always be sent, and is ignored.
  if (received.code === Code.Empty)
    return received.token.length > 0 ? { peer, acknowledged: received.token } : { peer };
  if (received.code === Code.Abort) return { peer, close: `Aborted by the peer. ${diagnosticOf(received)}`.trim() };
  // §3.3.
  if (!peer && received.code !== Code.Csm) return aborting(peer, "The first message must be a CSM.");
  if (isRequest(received) || isResponse(received)) return { peer, deliver: received };

  const critical = isSignal(received) ? unknownCriticalOption(received, []) : undefined;
  if (critical !== undefined) {
    const close = `Signalling option ${critical} is critical and unknown.`;
    const named = withOption(abort(close), uintOption(BAD_CSM_OPTION, critical));
    return { peer, close, reply: received.code === Code.Csm ? named : abort(close) };
  }
  switch (received.code) {
    case Code.Csm:
      return { peer: updated(peer, received) };
    case Code.Ping:
      return { peer, reply: responseTo(received, Code.Pong) };
    case Code.Pong:
      return { peer, pong: true };
    case Code.Release:
      return { peer, close: `Released by the peer. ${diagnosticOf(received)}`.trim() };
    default:
      return aborting(peer, `The code ${codeText(received.code)} is unknown.`);
  }
}

/** §5.3: a later CSM changes only the settings that it names. */
function updated(peer: Capabilities | undefined, received: Message): Capabilities {
  return {
    maxMessageSize: uintOf(received, MAX_MESSAGE_SIZE) ?? peer?.maxMessageSize ?? BASE_MESSAGE_SIZE,
    blockWise: optionOf(received, BLOCK_WISE_TRANSFER) !== undefined || (peer?.blockWise ?? false),
  };
}

function aborting(peer: Capabilities | undefined, reason: string): Step {
  return { peer, reply: abort(reason), close: reason };
}

/** Short and printable, so that it is safe in a log line and fits a WebSocket close frame. */
function diagnosticOf({ payload }: Message): string {
  return String.fromCharCode(...payload.subarray(0, MAX_DIAGNOSTIC_BYTES)).replace(/[^ -~]/g, "?");
}
