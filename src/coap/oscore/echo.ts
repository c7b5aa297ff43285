// Echo (RFC 9175 §2): a server that doubts a request's freshness has the client repeat it with a value of its choice.
// These functions take and give inner messages, so the value travels encrypted.
import { equalBytes } from "@noble/ciphers/utils.js";
import type { Bytes } from "../../bytes.ts";
import { Code, type Exchange, type Message, responseTo } from "../message.ts";
import { Option, optionOf, withOption } from "../options.ts";

const MAX_ECHO_BYTES = 40;

/** Protect it with a sequence number of its own: the request may be a replay, whose nonce is spent (RFC 8613 §B.1.2). */
export function echoChallenge(request: Message, value: Bytes): Message {
  if (!isEchoValue(value)) throw new RangeError(`An Echo value has 1 to ${MAX_ECHO_BYTES} bytes.`);
  return responseTo(request, Code.Unauthorized, { options: [{ number: Option.Echo, value }] });
}

export function hasEcho(request: Message, value: Bytes): boolean {
  const echoed = optionOf(request, Option.Echo);
  return isEchoValue(echoed) && equalBytes(echoed, value);
}

/** The request to send again, if the response is a challenge. */
function echoRetry(request: Message, response: Message): Message | undefined {
  const value = optionOf(response, Option.Echo);
  if (response.code !== Code.Unauthorized || !isEchoValue(value)) return undefined;
  return withOption(request, { number: Option.Echo, value });
}

/** Answers one challenge for each request, so that a server cannot keep the client in a loop. */
export function answeringEcho(exchange: Exchange): Exchange {
  return async (request) => {
    const response = await exchange(request);
    const retry = echoRetry(request, response);
    return retry ? exchange(retry) : response;
  };
}

function isEchoValue(value: Bytes | undefined): value is Bytes {
  return value !== undefined && value.length > 0 && value.length <= MAX_ECHO_BYTES;
}
