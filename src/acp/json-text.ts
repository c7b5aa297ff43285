/** JSON as ACP's nodes, which are Python programs, read and write it. */
import { isObject, type Json, MAX_DEPTH } from "../atp/json.ts";
import { messageOf, Refusal } from "../errors.ts";

/** Python refuses to read an integer of thousands of digits, and JavaScript makes Infinity of far fewer. */
const MAX_NUMBER_LENGTH = 300;
const BEYOND_ASCII = /[\u007f-\uffff]/g;

/** A number that JavaScript would write otherwise than its sender did, such as `1.0`. */
class Numeral {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export type Verbatim = Json | Numeral | Verbatim[] | { [key: string]: Verbatim };

/** Looks at the text, because a repeated key would hide from the parsed value what a reader must still parse. */
function checkShape(text: string): void {
  const tokens = /\\.|["{}[\]]|\d[\d.eE+-]*/g;
  let depth = 0;
  let inString = false;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [token] = match;
    if (token === '"') inString = !inString;
    else if (inString) continue;
    else if (token === "}" || token === "]") depth--;
    else if ((token === "{" || token === "[") && ++depth > MAX_DEPTH - 4) {
      throw new Refusal(
        "NESTING_TOO_DEEP",
        `The message is nested more than ${MAX_DEPTH - 4} levels deep. Flatten it.`,
      );
    } else if (token.length > MAX_NUMBER_LENGTH) {
      throw new Refusal("INVALID_JSON", `A number has over ${MAX_NUMBER_LENGTH} digits. Send it as a string.`);
    }
  }
}

/** Parses text that will be passed on as it is, and so may hold integers that a double cannot. */
export function parseText(text: string): unknown {
  checkShape(text);
  try {
    return JSON.parse(text);
  } catch (error) {
    const cause = text.trim() === "" ? "it is empty" : messageOf(error).toWellFormed();
    throw new Refusal("INVALID_JSON", `The message is not JSON: ${cause}.`);
  }
}

function parseNumbers(text: string, read: (value: number, source: string) => Verbatim): unknown {
  return JSON.parse(text, (_key: string, value: unknown, context?: { source?: string }) =>
    typeof value === "number" && context?.source ? read(value, context.source) : value,
  );
}

/** Parses an object so that `write` gives each number back as its sender wrote it. */
export function parseVerbatim(text: string): Record<string, Verbatim> {
  const read = (value: number, source: string): Verbatim => (String(value) === source ? value : new Numeral(source));
  return parseNumbers(text, read) as Record<string, Verbatim>;
}

/** Parses for ATP, which carries only doubles: an integer that one would change becomes a string of its digits. */
export function parseForMail(text: string): Json {
  const isLost = (value: number, source: string): boolean => /^-?\d{16,}$/.test(source) && String(value) !== source;
  return parseNumbers(text, (value, source) => (isLost(value, source) ? source : value)) as Json;
}

function codePoints(key: string): string {
  // Moves the surrogates above the rest of the basic plane, where the characters that they stand for belong.
  return key.replace(/[\ud800-\uffff]/g, (unit) =>
    String.fromCharCode(unit.charCodeAt(0) + (unit < "\ue000" ? 0x2000 : -0x800)),
  );
}

/** Compact JSON. Sorted, its keys go by code point, as Python's `sort_keys` has them. */
export function write(value: Verbatim, sorted = false): string {
  if (value instanceof Numeral) return value.text;
  if (Array.isArray(value)) return `[${value.map((item) => write(item, sorted)).join(",")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const members = Object.entries(value);
  if (sorted) members.sort(([one], [other]) => (codePoints(one) < codePoints(other) ? -1 : 1));
  return `{${members.map(([key, item]) => `${JSON.stringify(key)}:${write(item, sorted)}`).join(",")}}`;
}

/** The same JSON with every character beyond ASCII as `\uXXXX`. */
export function asciiEscaped(json: string): string {
  return json.replace(BEYOND_ASCII, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** No less than the length of Python's `json.dumps(value)`, which escapes to ASCII and spaces its separators. */
export function dumpedLength(value: Json): number {
  if (typeof value === "string") {
    const json = JSON.stringify(value);
    return json.length + 5 * (json.length - json.replace(BEYOND_ASCII, "").length);
  }
  // What was written as a float gains ".0", and may gain a sign or a digit in its exponent.
  if (typeof value === "number")
    return Math.abs(value) >= 1e21 ? Math.log10(Math.abs(value)) + 24 : `${value}`.length + 3;
  if (Array.isArray(value)) return value.reduce<number>((sum, item) => sum + dumpedLength(item) + 2, 2);
  if (!isObject(value)) return String(value).length;
  return Object.entries(value).reduce((sum, [key, item]) => sum + dumpedLength(key) + dumpedLength(item) + 4, 2);
}
