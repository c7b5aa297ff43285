/**
 * A clock that moves only when told to. It stands a year ahead of the runtime's own, so alarms ring when a test
 * reaches their time and never by themselves.
 */
import { runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { DAY, HOUR } from "../../../src/time.ts";

const realSetTimeout = globalThis.setTimeout;
const realClearTimeout = globalThis.clearTimeout;
const timers = new Set();
const noonAfter = (moment, days) => (Math.floor(moment / DAY) + days) * DAY + 12 * HOUR;
let time = noonAfter(Date.now(), 365);
/** Counts the test files. A timer rings only for the file that set it. */
let era = 0;

Date.now = () => time;
// Every round of a lane and every outbound request holds a timer until it ends, so timers show who is at work.
globalThis.setTimeout = (callback, delay) => {
  const setIn = era;
  const ring = () => setIn === era && callback();
  const due = clock.shorten(delay);
  const timer = typeof due === "function" ? ringWhen(due, ring) : realSetTimeout(ring, due);
  timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => {
  timers.delete(timer);
  realClearTimeout(timer);
};

/** It polls, because only the request that set a timer may run its callback. */
function ringWhen(isDue, ring) {
  const timer = setInterval(() => {
    if (!isDue()) return;
    clearInterval(timer);
    ring();
  }, 5);
  return timer;
}

export const pause = (milliseconds = 5) => new Promise((resolve) => realSetTimeout(resolve, milliseconds));

export const clock = {
  now: () => time,
  seconds: () => Math.floor(time / 1000),
  advance(milliseconds) {
    time += milliseconds;
  },
  /** Replace it to make a long time-out come sooner. It gives a delay, or a function that says when the time is up. */
  shorten: (delay) => delay,
  liveTimers: () => timers.size,
  /** For timers that nothing will clear soon, such as those of an object that is aborted. */
  forgetTimers: () => timers.clear(),
};

/** Silences every timer, and moves on so far that whatever the isolate has cached is out of date. */
export function startNewEra() {
  era++;
  timers.clear();
  time = noonAfter(time, 7);
}

/** Waits until no object has anything under way. */
export async function quiet() {
  for (let waited = 0; waited < 20_000; waited += 2) {
    await pause(1);
    if (timers.size === 0) return;
  }
  throw new Error(`${timers.size} timers are still set.`);
}

export const alarmOf = (stub) => runInDurableObject(stub, (_object, state) => state.storage.getAlarm());

/** Lets time pass, ringing these objects' alarms as each falls due. */
export async function pass(milliseconds, ...owners) {
  const end = time + milliseconds;
  for (;;) {
    await quiet();
    const alarms = await Promise.all(owners.map(async (owner) => (await alarmOf(owner.stub())) ?? Infinity));
    const next = Math.min(...alarms);
    if (next > end) break;
    time = Math.max(time, next);
    await runDurableObjectAlarm(owners[alarms.indexOf(next)].stub());
  }
  time = end;
}
