/**
 * Reads a tool's arguments as models and clients write them. A value that the tool's schema takes is never changed.
 * Any other is converted to the declared type where its meaning is certain, or else left for the schema to refuse.
 */
import { z } from "zod";
import { checkJson, parseUnchecked } from "../../../src/atp/json.ts";
import { quote, Refusal } from "../../../src/errors.ts";
import { validate } from "../../../src/validation/validate.ts";

/** What a model writes for an argument that it must fill in and has no use for. */
const PLACEHOLDER = /^(|null|none|undefined)$/i;
const DECIMAL = /^-?\d+(\.\d+)?$/;

/** An object or a list that was sent as JSON text. */
export function fromJsonText(value: unknown): unknown {
  if (typeof value !== "string" || !/^\s*[{[]/.test(value)) return value;
  try {
    return parseUnchecked(value);
  } catch {
    return value;
  }
}

/** Takes a list, its JSON text, one item, or items with commas between them. */
export function asList(given: unknown): unknown {
  const value = fromJsonText(given);
  if (typeof value !== "string" || /^\s*[{[]/.test(value)) return value;
  const items = value.split(",").map((item) => item.trim());
  return items.some(Boolean) ? items.filter(Boolean) : value;
}

function asNumber(value: unknown): unknown {
  return typeof value === "string" && DECIMAL.test(value.trim()) ? Number(value) : value;
}

function asBoolean(value: unknown): unknown {
  if (typeof value !== "string" && typeof value !== "number") return value;
  const word = String(value).trim().toLowerCase();
  if (word === "true" || word === "1") return true;
  return word === "false" || word === "0" ? false : value;
}

function asString(given: unknown): unknown {
  const value: unknown = Array.isArray(given) && given.length === 1 ? given[0] : given;
  return typeof value === "number" || typeof value === "boolean" ? String(value) : value;
}

const CONVERSIONS: Record<string, (value: unknown) => unknown> = {
  array: asList,
  "integer[]": (given) => [asList(given)].flat().map(asNumber),
  boolean: asBoolean,
  integer: asNumber,
  number: asNumber,
  object: fromJsonText,
  string: asString,
};

export function isPlaceholder(given: unknown): boolean {
  const value: unknown = Array.isArray(given) && given.length === 1 ? given[0] : given;
  return value === null || (typeof value === "string" && PLACEHOLDER.test(value.trim()));
}

interface Parameter {
  name: string;
  type: string;
  required: boolean;
}

interface Property {
  type?: string;
  items?: Property;
}

function typeOf({ type = "any", items }: Property): string {
  return items?.type === "integer" ? "integer[]" : type;
}

function parametersOf(schema: z.ZodType): Parameter[] {
  const { properties = {}, required = [] } = z.toJSONSchema(schema, { io: "input" });
  return Object.entries(properties).map(([name, property]) => ({
    name,
    type: typeOf(property as Property),
    required: required.includes(name),
  }));
}

/** Undefined if the value stands for an argument that is left out. */
function readValue(schema: z.ZodType, { type, required }: Parameter, value: unknown): unknown {
  if (schema.safeParse(value).success) return value;
  if (value === null || (!required && isPlaceholder(value))) return undefined;
  return CONVERSIONS[type]?.(value) ?? value;
}

/** `afterId` is `after_id`. */
function folded(name: string): string {
  return name.replace(/[_-]/g, "").toLowerCase();
}

export function readArguments<Schema extends z.ZodObject>(schema: Schema, given: object): z.output<Schema> {
  // Before any conversion can hide a number that was lost, and again after JSON text has been parsed.
  checkJson(given);
  const parameters = parametersOf(schema);
  const read: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(given)) {
    const parameter = parameters.find(({ name }) => folded(name) === folded(key));
    if (!parameter) {
      if (value === null) continue;
      const known = parameters.map(({ name }) => name).join(", ");
      throw new Refusal("INVALID_REQUEST", `There is no argument ${quote(key)}. There are: ${known}.`);
    }
    const { name } = parameter;
    const taken = readValue(schema.shape[name], parameter, value);
    if (taken === undefined) continue;
    if (name in read) throw new Refusal("INVALID_REQUEST", `${name} is given twice.`);
    read[name] = taken;
  }
  return validate(schema, checkJson(read), "The arguments");
}
