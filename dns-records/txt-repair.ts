/** Undoes what a DNS host's form does to a TXT value, where only one reading is possible. */
import { concat, fromBase64 } from "../src/bytes.ts";
import { formatCharString } from "./zone-text.ts";

/** How a directive of ATS or a tag of ATK begins. Base64 has "=" only at its end, and never after "p", so no piece of a key does. */
const WORD_START = /^(?:(?:allow|deny|redirect|exp)=|include:|[knhptx]=[^=\s]|p=$)/;
const INVISIBLE = /[\u00ad\u200b-\u200d\u2060]|\ufeff/gu;
const ESCAPED_SPACE = /\\(?:009|010|013|032| )/g;
const QUOTATION_MARK = /\\{0,3}["“”]|\\034|&quot;|&#34;/g;
const PARENTHESES = /^\(([^()]*)\)\s*(?:;.*)?$/s;
const ESCAPED_BREAK = /\\[nr]/g;
const SEAM = /"{1,2}\s*"{1,2}/;
const KEY_PIECE = /^[\w+/-]*={0,2}$/;
const ED25519_BYTES = 32;

/** Strings join with nothing between them, but a host that cuts a value at its spaces drops those. */
function joinStrings(strings: string[]): string {
  let joined = "";
  let afterWord = false;
  for (const piece of strings) {
    const spaced: string = afterWord && WORD_START.test(piece) ? ` ${piece}` : piece;
    const words = spaced.split(/\s/);
    afterWord = /[=:]/.test(words.at(-1) ?? "") || (afterWord && words.length === 1);
    joined += spaced;
  }
  return joined;
}

/** A record's text. Where joining its strings would run ATP's words together, they are kept apart as `dig` shows them. */
export function textOfStrings(strings: Uint8Array[]): string {
  const decoder = new TextDecoder();
  // Bytes are joined before they are decoded, since a split may fall inside a character.
  const text = decoder.decode(concat(strings));
  if (strings.length < 2) return text;
  const pieces = strings.map((bytes) => decoder.decode(bytes));
  const spaced = joinStrings(pieces);
  if (spaced === text || pieces.join("") !== text) return text;
  // Quotation marks that were cut along with the words already show that it needs repair.
  if (!/^v=atp1[ -~]*$/.test(text))
    return !text.startsWith("v=") && unquoted(spaced).startsWith("v=atp1") ? spaced : text;
  const shown = strings.map(formatCharString).join(" ");
  // One that is ATP's without any repair must still start so, or a fault in it would have it ignored.
  return /^v=atp1\b/.test(text) ? shown.slice(1, -1) : shown;
}

/** The value without a zone file's parentheses and their comment, quotation marks and escapes. Marks that do not pair up stay. */
export function unquoted(text: string): string {
  const visible = text.replace(INVISIBLE, "").replace(ESCAPED_SPACE, " ").trim();
  const bare = (PARENTHESES.exec(visible)?.[1] ?? visible).trim().replace(QUOTATION_MARK, '"').replace(/[‘’]/g, "'");
  const inner = /^("{1,2}|['`])(.*)\1$/s.exec(bare)?.[2] ?? bare;
  const strings = inner.split(SEAM);
  return strings.some((piece) => piece.includes('"')) ? text.trim() : joinStrings(strings).trim();
}

/** A bare Ed25519 key, or DER that is exactly as long as it says. */
function isWholeKey(base64: string): boolean {
  const bytes = fromBase64(base64) ?? new Uint8Array();
  const [tag, first = 0, second = 0, third = 0] = bytes;
  const declared = first < 0x80 ? 2 + first : first === 0x81 ? 3 + second : 4 + second * 256 + third;
  return bytes.length === ED25519_BYTES || (tag === 0x30 && bytes.length === declared);
}

/** Rejoins a key that spaces or line breaks have cut, if the pieces make exactly one key. */
export function withKeyJoined(words: string[]): string[] {
  const start = words.findIndex((word) => word.startsWith("p="));
  if (start < 0) return words;
  const pieces = words.map((word) => word.replace(ESCAPED_BREAK, ""));
  let end = start + 1;
  while (end < words.length && KEY_PIECE.test(pieces[end] as string)) end++;
  const joined = pieces.slice(start, end).join("");
  return joined !== words[start] && isWholeKey(joined.slice(2)) ? words.toSpliced(start, end - start, joined) : words;
}
