/** Checks what a program passes in, since the compiler does not check JavaScript or values read from elsewhere. */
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

/** A number from the environment comes as a string. */
export function numberThat(wanted: string, holds: (value: number) => boolean): Check<number> {
  const check = checkThat<number>(wanted, (value) => typeof value === "number" && holds(value));
  return (value, name) => check(typeof value === "string" && Number.parseFloat(value) >= 0 ? +value : value, name);
}

/** One item stands for a list of one. */
export function listOf<Item>(check: Check<Item>): Check<Item[]> {
  return (value, name) =>
    Array.isArray(value) ? Array.from(value, (item, at) => check(item, `${name}[${at}]`)) : [check(value, name)];
}

export const text: Check<string> = checkThat("a string", (value) => typeof value === "string");
export const flag: Check = checkThat("true or false", (value) => [true, false, 1, 0].includes(value as boolean));
export const callable: Check = checkThat("a function", (value) => typeof value === "function");
export const record: Check<object> = checkThat("an object", (value) => isObject(value) && !(value instanceof Promise));
export const positive: Check<number> = numberThat("above 0", (value) => value > 0);
export const jwk: Check = checkThat("a JWK", (value) => isObject(value) && typeof value.kty === "string");
const signal: Check = checkThat("an AbortSignal", (value) => isObject(value) && "aborted" in value);

/** The options that `checks` names, and `signal`, which every call takes. One that is null is left out. */
export function optionsOf<Options extends object>(
  given: Options | undefined,
  checks: { [Name in keyof Options]?: Check } = {},
): Options {
  const options = record(given ?? {}, "The options") as Record<string, unknown>;
  if (options instanceof AbortSignal) throw new AgentpostError("INVALID_OPTION", "Give the signal as { signal }.");
  const checked: Record<string, unknown> = {};
  for (const [name, check] of Object.entries({ ...checks, signal }) as [string, Check][]) {
    const value = options[name];
    if (value !== undefined && value !== null) checked[name] = check(value, name);
  }
  return checked as Options;
}
