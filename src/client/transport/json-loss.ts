/** What JSON.stringify would change or drop without a word. Kinds are told by their tags, which hold across realms. */

const AS_BASE64 = "Send its bytes as a base64 string";
/** These keep their content out of sight, whatever fields a subclass adds. */
const CURES: Record<string, string> = {
  ArrayBuffer: AS_BASE64,
  Blob: AS_BASE64,
  DataView: AS_BASE64,
  Error: "Send its message",
  File: AS_BASE64,
  Map: "Use Object.fromEntries()",
  Promise: "Await it first",
  Set: "Use Array.from()",
};

function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** The prototypes of an object's classes. A literal has none. */
function classesOf(value: object): object[] {
  const prototype: object | null = Object.getPrototypeOf(value);
  return prototype && Object.getPrototypeOf(prototype) ? [prototype, ...classesOf(prototype)] : [];
}

function hasGetter(prototype: object): boolean {
  return Object.values(Object.getOwnPropertyDescriptors(prototype)).some(({ get }) => get);
}

/** Whether it would be written as `{}` though it shows signs of holding something. */
function isOpaque(value: object, tag: string): boolean {
  if (Object.keys(value).length > 0) return false;
  return tag !== "Object" || Symbol.iterator in value || classesOf(value).some(hasGetter);
}

function cureFor(value: object, tag: string): string | undefined {
  if (Object.hasOwn(CURES, tag)) return CURES[tag];
  if (ArrayBuffer.isView(value)) return `${AS_BASE64}, or use Array.from()`;
  return isOpaque(value, tag) ? "Send its content as plain data, or give it a toJSON method" : undefined;
}

function lossInObject(value: object): string | undefined {
  const tag = tagOf(value);
  if (tag === "Array" || tag === "String" || tag === "Boolean") return undefined;
  if (tag === "Number") return Number.isFinite(Number(value)) ? undefined : `is ${value}`;
  const cure = cureFor(value, tag);
  return cure && `is of type ${tag === "Object" ? (value.constructor?.name ?? tag) : tag}. ${cure}`;
}

/** @param item The value of `holder[key]`, after any `toJSON` of its own. */
export function lossIn(item: unknown, holder: Record<string, unknown>, key: string): string | undefined {
  switch (typeof item) {
    case "number":
      return Number.isFinite(item) ? undefined : `is ${item}`;
    case "bigint":
      return "is a BigInt. Send it as a string";
    case "symbol":
      return "is a symbol";
    case "function":
      // A bound method in an instance of a class is no part of the data.
      return Array.isArray(holder) || classesOf(holder).length === 0 ? "is a function" : undefined;
    case "object":
      if (item) return lossInObject(item);
      return tagOf(holder[key]) === "Date" ? "is an invalid Date" : undefined;
    default:
      return undefined;
  }
}
