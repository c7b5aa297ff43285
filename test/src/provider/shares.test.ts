import fc from "fast-check";
import { expect, test } from "vitest";
import { isOwn, PartyLoads, partyOf } from "../../../src/provider/parties.ts";
import { permits } from "../../../src/provider/sender-policy.ts";
import { SharedRate } from "../../../src/provider/shared-rate.ts";
import { FRACTION, occupancyOf, shareOf } from "../../../src/provider/shares.ts";

test("a party is an own agent, or an outside domain with its subdomains", () => {
  const parties = ["a@own.org", "a@sub.own.org", "a@x.y.other.co.uk", "b@other.co.uk"].map((one) =>
    partyOf(one, "own.org"),
  );
  expect(parties).toEqual(["a@", "own.org", "other.co.uk", "other.co.uk"]);
  expect(parties.map(isOwn)).toEqual([true, false, false, false]);
});

test("parties that take all they may leave some of the limit, and outsiders leave a quarter", () => {
  const greedy = fc.array(fc.constantFrom("a@", "b@", "c@", "a.org", "b.org", "c.org"), { maxLength: 30 });
  const holds = fc.property(fc.integer({ min: 1e5, max: 1e10 }), greedy, (limit, parties) => {
    const loads = new PartyLoads();
    for (const party of parties) {
      const fraction = isOwn(party) ? FRACTION.own : FRACTION.outsiderOfAgent;
      const share = shareOf(limit, occupancyOf([loads], party, "bytes"), isOwn(party), fraction);
      loads.add(party, { messages: 1, bytes: Math.max(0, share - loads.of(party).bytes) });
    }
    expect(loads.total.bytes).toBeLessThan(limit);
    expect(loads.outside.bytes).toBeLessThanOrEqual(Math.ceil(0.75 * limit));
  });
  fc.assert(holds, { seed: 1 });
});

test("outsiders that flood a rate for an hour get all that is spare, and leave room for a colleague and another outsider", () => {
  const rate = new SharedRate(FRACTION.outsiderOfAgent);
  const sends = (party, now) => rate.wait(party, 1000, now).wait === 0 && rate.take(party, 1000, now) === 1;
  let taken = 0;
  for (let now = 0; now < 3_600_000; now += 5000) {
    for (const party of ["a.org", "b.org", "c.org"]) while (sends(party, now)) taken++;
    expect([sends("colleague@", now), sends("friend.org", now)]).toEqual([true, true]);
  }
  expect(taken / 60).toBeGreaterThan(950);
  expect(taken / 60).toBeLessThan(1000);
});

test("a fallback policy decides only for senders of whom the policy says nothing", () => {
  const fallback = { allow: ["own.org"], block: [] };
  const verdicts = (policy) =>
    ["a@own.org", "b@own.org", "a@other.org"].map((sender) => permits(policy, sender, fallback));
  expect(verdicts({ allow: [], block: [] })).toEqual([true, true, false]);
  expect(verdicts({ allow: [], block: ["b@own.org"] })).toEqual([true, false, false]);
  expect(verdicts({ allow: ["*"], block: [] })).toEqual([true, true, true]);
  expect(verdicts({ allow: ["other.org"], block: [] })).toEqual([false, false, true]);
});
