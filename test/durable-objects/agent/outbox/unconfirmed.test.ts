import { runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { describe, expect, test } from "vitest";
import { alice, bounces, cast, peer, statusOf } from "../../../support/workerd/cast.ts";
import {
  ATP,
  call,
  clock,
  dns,
  HOUR,
  hosts,
  MINUTE,
  PUBLIC_ADDRESS,
  pass,
  pause,
  quiet,
  reply,
  SECOND,
} from "../../../support/workerd/index.ts";

cast("alice", "peer");

const request = () => ({ to: peer.at("bob"), type: "request", payload: { timeout: 30 } });
const ask = () => call("POST", `${ATP}/message`, alice.token, request());
const tooBusy = () => reply(429, { error: "RATE_LIMITED" });
const noSuchAgent = () => reply(404, { error: "UNKNOWN_RECIPIENT" });

function answerInTurn(...answers) {
  peer.answer = () => answers[Math.min(peer.offered.length, answers.length) - 1]();
}

async function bounce() {
  await pass(MINUTE, alice);
  const [{ payload }, ...others] = await alice.inbox();
  expect(others).toEqual([]);
  expect(payload.detail.includes("may have arrived")).toBe(payload.may_have_arrived === true);
  return [payload.error, payload.may_have_arrived];
}

test.each([
  ["no answer", true, () => Promise.reject(new Error("Connection reset"))],
  ["a gateway's 502", true, () => new Response("Bad gateway", { status: 502 })],
  ["a 503", true, () => reply(503, { error: "UNAVAILABLE" })],
  ["a 503 that says that nothing was stored", undefined, () => reply(503, { error: "UNAVAILABLE", stored: false })],
  ["a 429", undefined, tooBusy],
  ["a failure to look up our key", undefined, () => reply(503, { error: "ATK_TEMPORARY_FAILURE" })],
])("after %s, may_have_arrived is %s whether the mail expires or is refused", async (_name, expected, first) => {
  answerInTurn(first, tooBusy);
  await ask();
  expect(await bounce()).toEqual(["DEADLINE_EXCEEDED", expected]);

  await alice.ack(1);
  peer.offered.length = 0;
  answerInTurn(first, noSuchAgent);
  await ask();
  expect(await bounce()).toEqual(["UNKNOWN_RECIPIENT", expected]);
});

test("a refusal by the second target does not show that the first lacks the message", async () => {
  dns.add(`_atp.${peer.domain}`, "SVCB", `2 spare.${peer.domain}. port=443`);
  dns.add(`spare.${peer.domain}`, "A", PUBLIC_ADDRESS);
  hosts.set(`spare.${peer.domain}`, noSuchAgent);
  peer.answer = () => reply(504);
  await ask();
  expect(await bounce()).toEqual(["UNKNOWN_RECIPIENT", true]);
});

test.each([1, 2])("mail is in doubt if its object is lost during attempt %i", async (attempt) => {
  answerInTurn(...Array(attempt - 1).fill(tooBusy), () => new Promise(() => {}), tooBusy);
  await ask();
  if (attempt === 2) {
    await quiet();
    clock.advance(2 * SECOND);
    await runDurableObjectAlarm(alice.stub());
  }
  while (peer.offered.length < attempt) await pause();
  await expect(runInDurableObject(alice.stub(), (_agent, state) => state.abort("Lost"))).rejects.toThrow("Lost");
  clock.forgetTimers();
  expect(await bounce()).toEqual(["DEADLINE_EXCEEDED", true]);
});

test("an eviction between attempts leaves no doubt", async () => {
  answerInTurn(tooBusy);
  await ask();
  await pass(5 * SECOND, alice);
  await alice.evict();
  expect(await bounce()).toEqual(["DEADLINE_EXCEEDED", undefined]);
});

describe("an answer that was lost", () => {
  const loseFirstAnswerThen = (next) => {
    peer.answer = () => (peer.offered.length === 1 ? Promise.reject(new Error("Connection reset")) : next());
  };
  const referenceReplay = (skew) => () =>
    reply(400, { error: "Replay detected" }, { Date: new Date(clock.now() + skew).toUTCString() });

  test.each([
    ["409 with stored", "delivered", () => reply(409, { error: "REPLAY_DETECTED", stored: true })],
    ["409 without stored", "bounced", () => reply(409, { error: "REPLAY_DETECTED", stored: false })],
    ["the reference's 400, by a good clock", "delivered", referenceReplay(0)],
    ["the reference's 400, by a clock that makes us stale", "queued", referenceReplay(HOUR)],
  ])("and then %s counts as %s", async (_name, expected, next) => {
    loseFirstAnswerThen(next);
    const nonce = await alice.send(peer.at("bob"));
    await pass(2 * SECOND, alice);
    expect(await statusOf(nonce)).toBe(expected);
  });

  test("is needed for the reference's 400 to count: without one, the outcome is unknown", async () => {
    peer.answer = referenceReplay(0);
    await alice.send(peer.at("bob"));
    expect(await bounces()).toMatchObject([{ error: "OUTCOME_UNKNOWN" }]);
  });
});
