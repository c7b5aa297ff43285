/**
 * Checks what a program passes in, since the compiler does not check JavaScript or values read from elsewhere. It
 * refuses only what would fail obscurely or be silently misread. The provider judges what is sent to it.
 */
import { isObject } from "../atp/json.ts";
import { AgentpostError } from "./error.ts";

/** Gives the value to use, or throws. */
export type Check<Value = unknown> = (value: unknown, name: string) => Value;

/** Never quotes a string, which may be a secret in the wrong place. */
function described(value: unknown): string {
  if (value === null || ["undefined", "number", "boolean"].includes(typeof value)) return String(value);
  if (Array.isArray(value)) return "a list";
  if (value instanceof Promise) return "a Promise";
  return typeof value === "object" ? "an object" : `a ${typeof value}`;
}

export function wrongType(name: string, wanted: string, value: unknown, code = "INVALID_OPTION"): AgentpostError {
  return new AgentpostError(code, `${name} must be ${wanted}, not ${described(value)}.`);
}

function checkThat<Value>(wanted: string, holds: (value: unknown) => boolean): Check<Value> {
  return (value, name) => {
    if (holds(value)) return value as Value;
    throw wrongType(name, wanted, value);
  };
}

export function oneOf(words: readonly string[]): Check {
  return checkThat(`one of ${words.join(", ")}`, (value) => words.includes(value as string));
}

/** A number from the environment comes as a string. */
export function numberThat(wanted: string, holds: (value: number) => boolean): Check<number> {
  return (value, name) => {
    if (typeof value !== "object" && holds(Number(value))) return Number(value);
    throw wrongType(name, wanted, value);
  };
}

/** One item stands for a list of one. An array is not copied, so that the program can go on changing it. */
export function list(value: unknown): unknown[] {
  if (Array.isArray(value)) return value;
  return isObject(value) && Symbol.iterator in value ? Array.from(value as Iterable<unknown>) : [value];
}

/** For an option that a program may switch off, as in `onRetry: verbose && log`. */
export function unlessFalsy(check: Check): Check {
  return (value, name) => (value ? check(value, name) : undefined);
}

/** Also takes a number, or an object with a `toString` of its own. */
export function text(value: unknown, name: string): string {
  const isPrintable = isObject(value) ? value.toString !== Object.prototype.toString : typeof value !== "function";
  if (value === undefined || value === null || !isPrintable) throw wrongType(name, "a string", value);
  return String(value);
}

/** Any value counts by its truth, but for the string that would then mean its opposite. */
export const flag: Check = checkThat("true or false", (value) => value !== "false");
export const anything: Check = (value) => value;
export const callback: Check = unlessFalsy(checkThat("a function", (value) => typeof value === "function"));
export const record: Check<object> = checkThat("an object", (value) => isObject(value) && !(value instanceof Promise));
export const positive: Check<number> = numberThat("above 0", (value) => value > 0);
export const jwk: Check = checkThat("a JWK", (value) => isObject(value) && typeof value.kty === "string");
const signal: Check = unlessFalsy(checkThat("an AbortSignal", (value) => isObject(value) && "aborted" in value));

/**
 * The options that `checks` names, and `signal`, which every call takes. One that is null is left out. What is no
 * object has no options, such as the index that `map` passes.
 */
export function optionsOf<Options extends object>(
  given: Options | undefined,
  checks: { [Name in keyof Options]?: Check } = {},
): Options {
  const options: Record<string, unknown> = given instanceof AbortSignal ? { signal: given } : Object(given);
  const checked: Record<string, unknown> = {};
  for (const [name, check] of Object.entries({ ...checks, signal }) as [string, Check][]) {
    const value = options[name];
    if (value !== undefined && value !== null) checked[name] = check(value, name);
  }
  return checked as Options;
}
