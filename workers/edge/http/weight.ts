/** What a body will cost once it is parsed, judged from its bytes. Many tiny values cost far more than their text. */

import { namesCbor } from "../../../src/cbor/edit.ts";
import { argumentLength, INDEFINITE, MAJOR } from "../../../src/cbor/head.ts";

/** A parsed value takes up to 32 bytes of memory, which is what 8 bytes of text take on their way through. */
const BYTES_PER_VALUE = 8;

const [QUOTE, BACKSLASH, COMMA, BRACE, BRACKET] = [0x22, 0x5c, 0x2c, 0x7b, 0x5b];

/** The index of the quote that ends the string which opens at `from`. */
function closingQuote(bytes: Uint8Array, from: number): number {
  for (let quote = bytes.indexOf(QUOTE, from + 1); quote >= 0; quote = bytes.indexOf(QUOTE, quote + 1)) {
    let before = quote - 1;
    while (bytes[before] === BACKSLASH) before--;
    if ((quote - before) % 2 === 1) return quote;
  }
  return bytes.length;
}

function jsonValues(bytes: Uint8Array): number {
  // After a byte-order mark of UTF-16, a quote's byte may be half of another character.
  const skipsStrings = (bytes[0] ?? 0) < 0xfe;
  let values = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE && skipsStrings) at = closingQuote(bytes, at);
    else if (byte === COMMA || byte === BRACE || byte === BRACKET) values++;
  }
  return values;
}

/** RFC 8949 §3: every item begins with a head, and only a string has content that is not more items. */
function cborValues(bytes: Uint8Array): number {
  let values = 0;
  for (let at = 0; at < bytes.length; values++) {
    const initial = bytes[at++] ?? 0;
    const [major, info] = [initial >> 5, initial & 31];
    if (info === INDEFINITE) continue;
    let argument = info < 24 ? info : 0;
    for (const end = info < 24 ? at : at + argumentLength(info); at < end; at++) {
      argument = argument * 256 + (bytes[at] ?? 0);
    }
    if (major === MAJOR.bytes || major === MAJOR.text) at += argument;
  }
  return values;
}

/** Some routes read JSON whatever the content type says, so a body that claims to be CBOR is counted both ways. */
export function weightOf(body: Uint8Array, { headers }: Request): number {
  const values = Math.max(jsonValues(body), namesCbor(headers.get("Content-Type")) ? cborValues(body) : 0);
  return body.length + BYTES_PER_VALUE * values;
}
