/** The data that JSON.stringify would lose without a word. Kinds are told by their tags, which hold across realms. */

const AS_BASE64 = "Send its bytes as a base64 string";
/** These keep their content out of sight, whatever fields a subclass adds. */
const CURES: Record<string, string> = {
  ArrayBuffer: AS_BASE64,
  Blob: AS_BASE64,
  DataView: AS_BASE64,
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

/** A stream of Node's has fields of its own, but its content is not among them. */
function isNodeStream(value: object): boolean {
  return Symbol.asyncIterator in value && "pipe" in value;
}

function cureFor(value: object, tag: string): string | undefined {
  if ((tag === "Map" || tag === "Set") && (value as Set<unknown>).size === 0) return undefined;
  if (Object.hasOwn(CURES, tag)) return CURES[tag];
  if (ArrayBuffer.isView(value)) return `${AS_BASE64}, or use Array.from()`;
  if (isNodeStream(value)) return "Read it first";
  if (!isOpaque(value, tag)) return undefined;
  return tag === "Error" ? "Send its message" : "Send its content as plain data, or give it a toJSON method";
}

function lossInObject(value: object): string | undefined {
  const tag = tagOf(value);
  if (tag === "Array" || tag === "String" || tag === "Boolean") return undefined;
  if (tag === "Number") return Number.isFinite(Number(value)) ? undefined : `is ${value}`;
  const cure = cureFor(value, tag);
  return cure && `is of type ${tag === "Object" ? (value.constructor?.name ?? tag) : tag}. ${cure}`;
}

/** @param item A value after any `toJSON` of its own. A function or a symbol is no data, so it is no loss. */
export function lossIn(item: unknown): string | undefined {
  if (typeof item === "number") return Number.isFinite(item) ? undefined : `is ${item}`;
  if (typeof item === "bigint") return "is a BigInt. Send it as a string";
  return typeof item === "object" && item !== null ? lossInObject(item) : undefined;
}
