// Options and payload (RFC 7252 §3.1): the part that UDP, WebSocket and the OSCORE plaintext write alike.
import { type Bytes, concat } from "../bytes.ts";
import { CoapError } from "./error.ts";
import type { CoapOption, Message } from "./message.ts";
import { copyOf, decodeUint, NO_BYTES } from "./octets.ts";

type Body = Pick<Message, "options" | "payload">;

const MAX_OPTIONS = 64;
const MAX_TOKEN_BYTES = 8;
const MAX_OPTION_NUMBER = 0xffff;
const PAYLOAD_MARKER = 0xff;

function nibbleAndExtension(value: number): [number, ...number[]] {
  if (value < 13) return [value];
  if (value < 269) return [13, value - 13];
  if (value > 0xffff + 269) throw new RangeError(`An option cannot have a number or length of ${value}.`);
  return [14, (value - 269) >> 8, (value - 269) & 0xff];
}

export function encodeBody({ options, payload }: Body): Bytes {
  const parts: Uint8Array[] = [];
  let previous = 0;
  for (const { number, value } of options.toSorted((left, right) => left.number - right.number)) {
    const [delta, ...deltaExtension] = nibbleAndExtension(number - previous);
    const [length, ...lengthExtension] = nibbleAndExtension(value.length);
    parts.push(Uint8Array.of((delta << 4) | length, ...deltaExtension, ...lengthExtension), value);
    previous = number;
  }
  if (payload.length > 0) parts.push(Uint8Array.of(PAYLOAD_MARKER), payload);
  return concat(parts);
}

export function decodeBody(bytes: Uint8Array): Body {
  const options: CoapOption[] = [];
  let at = 0;
  const take = (length: number): Bytes => {
    if (at + length > bytes.length) throw new CoapError("malformed", "The message ends inside an option.");
    at += length;
    return copyOf(bytes, at - length, at);
  };
  const extended = (nibble: number): number => {
    if (nibble === 15) throw new CoapError("malformed", "An option uses the reserved nibble 15.");
    if (nibble === 14) return 269 + decodeUint(take(2));
    return nibble === 13 ? 13 + decodeUint(take(1)) : nibble;
  };

  let number = 0;
  for (let head = bytes[at++]; head !== undefined; head = bytes[at++]) {
    if (head === PAYLOAD_MARKER) {
      if (at === bytes.length) throw new CoapError("malformed", "No payload follows the payload marker.");
      return { options, payload: copyOf(bytes, at) };
    }
    if (options.length === MAX_OPTIONS) throw new CoapError("too-large", `More than ${MAX_OPTIONS} options.`);
    number += extended(head >> 4);
    if (number > MAX_OPTION_NUMBER) throw new CoapError("malformed", "An option's number is over 65535.");
    options.push({ number, value: take(extended(head & 15)) });
  }
  return { options, payload: NO_BYTES };
}

/** `header` has the low four bits of its first byte free for the token's length, as both transports do. */
export function encodeAfterHeader([first, ...rest]: [number, ...number[]], message: Message): Bytes {
  if (message.token.length > MAX_TOKEN_BYTES) throw new RangeError("A token has at most 8 bytes.");
  return concat([Uint8Array.of(first | message.token.length, ...rest), message.token, encodeBody(message)]);
}

export function decodeAfterHeader(bytes: Uint8Array, headerLength: number): Message {
  const [first = 0, code = 0] = bytes;
  const tokenLength = first & 15;
  if (tokenLength > MAX_TOKEN_BYTES) throw new CoapError("malformed", "A token has at most 8 bytes.");
  const end = headerLength + tokenLength;
  if (end > bytes.length) throw new CoapError("malformed", "The message ends inside its header or token.");
  return { code, token: copyOf(bytes, headerLength, end), ...decodeBody(bytes.subarray(end)) };
}
