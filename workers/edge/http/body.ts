/** Reads request bodies. Any content type but CBOR means JSON, since curl's default one is wrong for JSON. */

import type { z } from "zod";
import { type Incoming, readIncoming } from "../../../src/atp/incoming.ts";
import { checkJson } from "../../../src/atp/json.ts";
import { type Bytes, readAtMost } from "../../../src/bytes.ts";
import { namesCbor } from "../../../src/cbor/edit.ts";
import { Refusal } from "../../../src/errors.ts";
import { isNull, parseWithoutBlanks } from "./absent.ts";
import { codingOf, inflate } from "./compression.ts";

const MAX_JSON_BYTES = 1024 * 1024;

/** `limit` bounds the body as it is sent, whatever the client declares, and again once it is inflated. */
export async function readBytes(request: Request, limit: number, tooLarge?: () => Refusal): Promise<Bytes> {
  const declared = Number(request.headers.get("Content-Length") ?? Number.NaN);
  const sent = declared <= limit ? new Uint8Array(await request.arrayBuffer()) : await readAtMost(request.body, limit);
  const coding = sent && codingOf(request, sent);
  const bytes = sent && coding ? await inflate(sent, coding, limit) : sent;
  if (bytes && bytes.length <= limit) return bytes;
  throw tooLarge?.() ?? new Refusal("BODY_TOO_LARGE", `The body is over the limit of ${limit} bytes.`);
}

/** zod would say "expected string, received undefined". */
function nameAbsence({ code, input }: z.core.$ZodRawIssue): string | undefined {
  return code === "invalid_type" && input === undefined ? "Missing" : undefined;
}

/**
 * @param whole What to call the value in an error that is about no one field of it.
 * @param isBlank Whether a value stands for a field that is left out.
 */
export function validate<Schema extends z.ZodType>(
  schema: Schema,
  value: unknown,
  whole: string,
  isBlank = isNull,
): z.output<Schema> {
  const result = parseWithoutBlanks((given) => schema.safeParse(given, { error: nameAbsence }), value, isBlank);
  if (result.success) return result.data;
  const faults = result.error.issues.slice(0, 3).map(({ path, message }) => `${path.join(".") || whole}: ${message}`);
  throw new Refusal("INVALID_REQUEST", `${faults.join("; ").slice(0, 600).replace(/\.$/, "").toWellFormed()}.`);
}

export function isCbor(request: Request): boolean {
  return namesCbor(request.headers.get("Content-Type"));
}

/** An empty body stands for `{}`. */
export async function readBody(request: Request, limit = MAX_JSON_BYTES): Promise<Incoming> {
  const bytes = await readBytes(request, limit);
  const { value, cbor } = bytes.length === 0 ? { value: {}, cbor: undefined } : readIncoming(bytes, isCbor(request));
  return { value: checkJson(value), cbor };
}

export async function readJson(request: Request): Promise<unknown> {
  return (await readBody(request)).value;
}
