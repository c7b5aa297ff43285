/** Checks a request against its schema, and says what is wrong with it. */
import { z } from "zod";
import { messageOf, Refusal } from "../errors.ts";
import { isNull, parseWithoutBlanks } from "./absent.ts";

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

/** The length is checked first, since zod overflows the stack when it gathers a fault for each of very many items. */
export function listOf<Item extends z.ZodType>(item: Item, most: number): z.ZodType<z.output<Item>[]> {
  return z.preprocess((input, context) => {
    if (Array.isArray(input) && input.length > most) {
      context.addIssue({ code: "too_big", origin: "array", maximum: most, inclusive: true, input });
    }
    // zod would go on to hold a string's length against the list's.
    if (typeof input === "string") context.addIssue({ code: "invalid_type", expected: "array", input });
    return input;
  }, z.array(item).max(most));
}

/** A string that one of our own parsers checks and normalises. */
export function parsedBy<Output>(parse: (text: string) => Output, maxLength: number): z.ZodType<Output, string> {
  return z
    .string()
    .max(maxLength)
    .transform((text, context) => {
      try {
        return parse(text);
      } catch (error) {
        context.addIssue({ code: "custom", message: messageOf(error) });
        return z.NEVER;
      }
    });
}
