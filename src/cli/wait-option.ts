import { Option } from "commander";
import { AgentpostError } from "../client/error.ts";
import { sleep } from "../client/transport/abort.ts";
import { SECOND } from "../time.ts";
import { positiveInteger } from "./input.ts";
import { note } from "./output.ts";

const REMINDER = 15 * SECOND;

export interface WaitOptions {
  wait?: number;
}

export function waitOption(until: string, seconds = 600): Option {
  return new Option("--wait [seconds]", `wait until ${until}`).preset(String(seconds)).argParser(positiveInteger);
}

export interface Wait<State> {
  seconds: number;
  /** Milliseconds between looks. */
  every: number;
  look(): Promise<State>;
  /** What is still awaited, or nothing once the wait is over. */
  lacking(state: State): string | undefined;
}

/** Says on standard error what it waits for, whenever that changes and now and then besides. */
export async function waitFor<State>({ seconds, every, look, lacking }: Wait<State>): Promise<State> {
  const start = Date.now();
  let last = { text: "", at: 0 };
  for (;;) {
    const state = await look();
    const text = lacking(state);
    if (text === undefined) return state;
    const waited = Date.now() - start;
    const left = seconds * SECOND - waited;
    if (left <= 0) throw new AgentpostError("TIMED_OUT", `gave up after ${seconds} s of waiting for ${text}.`);
    if (text !== last.text || Date.now() - last.at >= REMINDER) {
      note(`[${Math.round(waited / SECOND)} s] Waiting for ${text}`);
      last = { text, at: Date.now() };
    }
    await sleep(Math.min(every, left));
  }
}
