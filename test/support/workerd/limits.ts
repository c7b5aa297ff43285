/** Offers mail until a limit refuses it. */
import { expect } from "vitest";
import { numbers, transfer, verdict } from "./provider.ts";

/** Gives the verdicts of so many tries, and requires each 429 to say when to try again. */
export async function each(count, action) {
  const verdicts = [];
  for (const n of numbers(count)) {
    const answer = await action(n);
    if (answer.status === 429) expect(Number(answer.headers.get("Retry-After"))).toBeGreaterThan(0);
    verdicts.push(verdict(answer));
  }
  return verdicts;
}

export const from = async (peer, agent, payload = {}) => transfer(await peer.sign({ to: agent.address, payload }));
export const TWO_THEN = (code) => ["202", "202", `429 ${code}`];
