/** The parts of requests that several routes share. */
import { z } from "zod";
import { HIGHEST_LIMITS, type LimitName, type Limits } from "../../../src/provider/limits.ts";
import { MAX_POLICY_ENTRIES, parsePattern } from "../../../src/provider/sender-policy.ts";
import { listOf, parsedBy } from "../../../src/validation/validate.ts";

/** A number in a query. One beyond `most` is read as `most`. */
export function upTo(least: number, most: number): z.ZodType<number> {
  return z.coerce
    .number()
    .min(least)
    .transform((value) => Math.min(value, most))
    .describe(`At most ${most}.`);
}

export const cursorId = z.coerce.number().int().min(0);
export const pageLimit = upTo(1, 1000).transform(Math.floor).default(100);
export const paging = z.object({ cursor: z.string().max(400).optional(), limit: pageLimit });

export const password = z.string().min(1).max(1024);

const patterns = listOf(parsedBy(parsePattern, 400), MAX_POLICY_ENTRIES);
export const senderPolicy = z.strictObject({ allow: patterns.exactOptional(), block: patterns.exactOptional() });

export function limitsAmong(known: Partial<Limits>): z.ZodType<Partial<Limits>> {
  const limit = (name: LimitName): z.ZodType =>
    z
      .int()
      .min(1)
      .max(HIGHEST_LIMITS[name] ?? Number.MAX_SAFE_INTEGER)
      .exactOptional();
  return z.strictObject(Object.fromEntries(Object.keys(known).map((name) => [name, limit(name as LimitName)])));
}

export const newToken = z.strictObject({ revoke_others: z.boolean().default(false) });

/** How many seconds to hold a request open. */
export const waitSeconds = upTo(0, 60).default(0);
