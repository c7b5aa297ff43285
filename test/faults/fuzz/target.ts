import type { Inputs } from "./inputs.ts";

/** One way into a parser. `take` goes on to do what the provider does next with what was parsed. */
interface Target {
  inputs: Inputs;
  /** Refuses by returning false, or by throwing the parser's own error. Any other error is a crash. */
  take(bytes: Uint8Array): unknown;
  /** Its part of the parser's inputs. Default 1. */
  weight?: number;
}

export interface Parser {
  refusal: new (...args: never[]) => Error;
  targets: Target[];
}

export const textOf = (bytes: Uint8Array) => Buffer.from(bytes).toString();

/** For what the parser has accepted: from here on, even its own kind of error is a fault. */
export function mustWork<Value>(work: () => Value) {
  try {
    return work();
  } catch (cause) {
    throw new Error("What was accepted could not be used.", { cause });
  }
}
