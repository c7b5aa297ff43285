import { messageOf, quote } from "../../errors.ts";
import { AgentpostError } from "../error.ts";

/** Undefined if it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** @throws When JSON cannot carry the value, or would quietly turn a number in it into null. */
export function toJson(value: unknown): string {
  try {
    return JSON.stringify(value, (key, item: unknown) => {
      if (typeof item === "number" && !Number.isFinite(item)) throw new Error(`${quote(key)} is ${item}`);
      return item;
    });
  } catch (cause) {
    throw new AgentpostError("INVALID_JSON", `This cannot be sent as JSON: ${messageOf(cause)}.`, { cause });
  }
}
