/** What the programs that drive a client share. Each is a process of its own, and does a round when it is told to. */
import assert from "node:assert/strict";

export const IN_FLIGHT = 32;
/** With a number and the JSON around them, 500 bytes. */
export const TEXT = "x".repeat(480);
export const settings = JSON.parse(process.argv[2]);

export async function inFlight(most: number, count: number, work: (n: number) => Promise<unknown>) {
  let next = 0;
  const lane = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: most }, lane));
}

/** Notes each number that is read, and aborts when all have come. A repeat fails the run. */
export function tally(count: number) {
  const seen = new Set<number>();
  const all = new AbortController();
  const note = (n: number) => {
    assert(!seen.has(n), `Message ${n} came twice.`);
    if (seen.add(n).size === count) all.abort();
  };
  return { note, signal: all.signal };
}

/** Answers each count with the milliseconds that the round took. */
export function takeRounds(round: (count: number) => Promise<unknown>) {
  process.on("message", async (count: number) => {
    const start = performance.now();
    await round(count);
    process.send(performance.now() - start);
  });
  process.on("disconnect", () => process.exit());
  process.send("ready");
}
