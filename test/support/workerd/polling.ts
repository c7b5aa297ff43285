/** Waiting for a condition, for when a stream or a connection holds a timer and so keeps `quiet` from ending. */
import { pause } from "./clock.ts";

const TRIES = 1500;
const LONGEST_PAUSE_MS = 15;

/** Tries until `check` stops throwing, and gives its result. */
export async function eventually(check) {
  for (let tries = 1; ; tries++) {
    try {
      return await check();
    } catch (error) {
      if (tries === TRIES) throw error;
      await pause(Math.min(tries, LONGEST_PAUSE_MS));
    }
  }
}

/** Waits until `check` gives something. What it throws fails the test at once. */
export async function until(check) {
  for (let tries = 1; tries <= TRIES; tries++) {
    const value = await check();
    if (value) return value;
    await pause(Math.min(tries, LONGEST_PAUSE_MS));
  }
  throw new Error(`This never came true: ${check}`);
}
