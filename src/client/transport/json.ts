import { messageOf } from "../../errors.ts";
import { AgentpostError } from "../error.ts";
import { lossIn } from "./json-loss.ts";

/** Undefined if it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** An object that is being written, and its key in the one around it. */
interface Step {
  key: string;
  value: unknown;
}

function nameOf(path: Step[], root: string): string {
  const steps = path.slice(1).map(({ key }, at) => (Array.isArray(path[at]?.value) ? `[${key}]` : `.${key}`));
  return (root + steps.join("")).replace(/^\./, "") || "the value";
}

/**
 * @param root What to call the value in an error.
 * @throws When JSON cannot carry the value, or would quietly lose data in it.
 */
export function toJson(value: unknown, root = ""): string {
  const path: Step[] = [];
  function check(this: Record<string, unknown>, key: string, item: unknown): unknown {
    while (path.length > 0 && path.at(-1)?.value !== this) path.pop();
    const isCircular = typeof item === "object" && path.some((step) => step.value === item);
    const loss = isCircular ? "refers to an object that holds it" : lossIn(item);
    path.push({ key, value: item });
    if (loss) throw new Error(`${nameOf(path, root)} ${loss}`);
    return item;
  }
  try {
    return JSON.stringify(value, check) ?? "null";
  } catch (cause) {
    throw new AgentpostError("INVALID_JSON", `This cannot be sent as JSON: ${messageOf(cause)}.`, { cause });
  }
}
