/** Reads JSON as I-JSON (RFC 7493), the subset that JCS can sign without changing it. */
import { messageOf, Refusal } from "../errors.ts";
import { prepareJson } from "./json-scan.ts";

export type Json = null | boolean | number | string | Json[] | JsonObject;
export interface JsonObject {
  [key: string]: Json;
}

export const MAX_DEPTH = 64;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

const STRICT = { fatal: true, ignoreBOM: false };
const utf8Decoder = new TextDecoder("utf-8", STRICT);

/** workerd's decoder takes some ten times its input in scratch memory, unless that is all ASCII. */
const SLICE_BYTES = 256 * 1024;

function decodeInSlices(bytes: Uint8Array, encoding: string): string {
  const decoder = new TextDecoder(encoding, STRICT);
  let text = "";
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    text += decoder.decode(bytes.subarray(at, at + SLICE_BYTES), { stream: at + SLICE_BYTES < bytes.length });
  }
  return text;
}

/** Decodes UTF-8, or the UTF-16 that a byte-order mark announces, and drops the mark. */
export function decodeText(bytes: Uint8Array): string {
  try {
    if (bytes[0] === 0xff && bytes[1] === 0xfe) return decodeInSlices(bytes, "utf-16le");
    if (bytes[0] === 0xfe && bytes[1] === 0xff) return decodeInSlices(bytes, "utf-16be");
    return bytes.length <= SLICE_BYTES ? utf8Decoder.decode(bytes) : decodeInSlices(bytes, "utf-8");
  } catch {
    if (bytes[0] === 0x1f && bytes[1] === 0x8b) {
      throw new Refusal("INVALID_JSON", "The body is compressed. Send it with the header Content-Encoding: gzip.");
    }
    throw new Refusal("INVALID_JSON", "The body is not valid UTF-8. Save it as UTF-8 and send it again.");
  }
}

function tooDeep(where: string): Refusal {
  return new Refusal("NESTING_TOO_DEEP", `${where} is nested more than ${MAX_DEPTH} levels deep. Flatten it.`);
}

/** Checks syntax only, so that the items of a batch can each be checked alone. Pass the result to checkJson. */
export function parseUnchecked(text: string): unknown {
  const prepared = prepareJson(text);
  try {
    return JSON.parse(prepared);
  } catch (error) {
    const cause = text.trim() === "" ? "it is empty" : messageOf(error);
    throw new Refusal("INVALID_JSON", `The body is not JSON: ${cause.toWellFormed()}.`);
  }
}

function nameOf(path: (string | number)[]): string {
  const steps = path.slice(0, 8).map((step) => (typeof step === "number" ? `[${step}]` : `.${step.slice(0, 40)}`));
  return steps.join("").replace(/^\./, "").toWellFormed() || "The body";
}

function faultIn(value: unknown): string | undefined {
  if (typeof value === "string" && !value.isWellFormed()) return "holds a lone surrogate, which UTF-8 cannot carry";
  if (typeof value === "number" && !Number.isFinite(value)) {
    return "is an integer that a double would change, or a number beyond the range of a double. Send it as a string";
  }
  return undefined;
}

function walk(value: unknown, path: (string | number)[]): void {
  if (typeof value !== "object" || value === null) {
    const fault = faultIn(value);
    if (fault) throw new Refusal("INVALID_JSON", `${nameOf(path)} ${fault}.`);
    return;
  }
  if (path.length >= MAX_DEPTH) throw tooDeep(nameOf(path));
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    path.push(key);
    walk(key, path);
    walk((value as Record<string | number, unknown>)[key], path);
    path.pop();
  }
}

export function checkJson(value: unknown): Json {
  walk(value, []);
  return value as Json;
}

export function parseJson(bytes: Uint8Array): Json {
  return checkJson(parseUnchecked(decodeText(bytes)));
}

/** Reads a peer's answer, where anything but an object says nothing. */
export function parseObjectOrEmpty(bytes: Uint8Array): JsonObject {
  try {
    const value: unknown = JSON.parse(decodeText(bytes));
    return isObject(value) ? value : {};
  } catch {
    return {};
  }
}
