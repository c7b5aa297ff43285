/** Real runs in which the network lies, which no provider can survive. The checker must say so. */
import { afterEach, expect, test } from "vitest";
import { MINUTE, SECOND } from "../../../src/time.ts";
import { cleanUp } from "../../support/process/clean-up.ts";
import { SEED } from "../size.ts";
import { check } from "./checker.ts";
import { Run } from "./run.ts";

afterEach(cleanUp);

const PATIENT = { timeout: 5 * MINUTE };

/** Each rule that was broken, with the kind of traffic in which it was. */
async function brokenBy(sabotage, messages) {
  const run = new Run({ seed: SEED, messages, kills: 0, rests: 0, severity: 0, patience: 4 * SECOND, sabotage });
  return new Set(check(await run.perform()).map(({ rule, flow }) => `${rule}: ${flow.split(/[. ]/)[0]}`));
}

test("a proxy that answers 202 and forwards nothing is caught in every kind of traffic", PATIENT, async () => {
  const swallow = async (body) => {
    const messages = JSON.parse(body);
    if (!Array.isArray(messages)) return { status: 202, body: "{}" };
    return { status: 200, body: JSON.stringify({ results: messages.map(() => ({ status: 202 })) }) };
  };
  expect([...(await brokenBy(swallow, { mail: 80, rooms: 20, events: 10, devices: 12 }))]).toEqual(
    expect.arrayContaining(["lost: mail", "lost: room", "lost: events", "lost: device"]),
  );
});

test("a proxy that turns each batch around is caught", PATIENT, async () => {
  const reverse = async (body, forward) => {
    const messages = JSON.parse(body);
    if (!Array.isArray(messages)) return undefined;
    const answer = await forward(Buffer.from(JSON.stringify(messages.toReversed()).padEnd(body.length)));
    return { status: 200, body: JSON.stringify({ results: JSON.parse(answer.body).results.toReversed() }) };
  };
  expect(await brokenBy(reverse, { mail: 400 })).toContain("reordered: mail");
});
