import { expect, test } from "vitest";
import { bob, cast, peer, toBob } from "../../../support/workerd/cast.ts";
import {
  clock,
  dns,
  numbers,
  numbersIn,
  Peer,
  SECOND,
  silence,
  transfer,
  transferBatch,
  until,
  verdict,
} from "../../../support/workerd/index.ts";

cast("bob", "peer");

/** Makes each timer ring when the test's clock reaches its time. */
function followClock() {
  clock.shorten = (delay) => {
    const due = clock.now() + delay;
    return () => clock.now() >= due;
  };
}

/** A sender whose policy is a chain of includes, each of which takes 4 s to look up. */
async function peerWithSlowChain(links) {
  const slow = await Peer.create({ ats: null });
  const names = numbers(links).map((n) => (n === 0 ? `ats._atp.${slow.domain}` : `ats._atp.l${n}.${slow.domain}`));
  names.forEach((name, n) => {
    dns.add(name, "TXT", names[n + 1] ? `v=atp1 include:${names[n + 1]}` : "v=atp1 allow=all");
    dns.delays.set(name, async () => clock.advance(4 * SECOND));
  });
  return slow;
}

test("a chain of slow includes is deferred within 20 s, and the retry goes on from the cache", async () => {
  const slow = await peerWithSlowChain(7);
  const message = await slow.sign({ to: bob.address });
  const start = clock.now();
  expect(verdict(await transfer(message))).toBe("502 ATS_TEMPORARY_FAILURE");
  expect(clock.now() - start).toBeLessThan(20 * SECOND);
  expect(await bob.inbox()).toEqual([]);
  expect(verdict(await transfer(message))).toBe("202");
});

test("a question that is open at the deadline is abandoned, and leaves no timer", async () => {
  followClock();
  dns.delays.set(`ats._atp.${peer.domain}`, async () => clock.advance(12 * SECOND));
  dns.delays.set(peer.keyId, (signal) => silence(undefined, signal));
  // The first look-up stands for a chain of them, so its own time-out is left out.
  const follow = clock.shorten;
  clock.shorten = (delay) => (delay === 5 * SECOND ? () => false : follow(delay));
  const answer = transfer(await toBob());
  await until(() => dns.asked.includes(`${peer.keyId} TXT`));
  clock.advance(3 * SECOND);
  expect(verdict(await answer)).toBe("502 ATK_TEMPORARY_FAILURE");
  expect(clock.liveTimers()).toBe(0);
});

test("slow domains in a batch are waited for together, and a quick one behind them is delivered", async () => {
  followClock();
  const slow = await Promise.all(numbers(5).map(() => Peer.create()));
  for (const { domain } of slow) dns.delays.set(`ats._atp.${domain}`, (signal) => silence(undefined, signal));
  const fromSlow = await Promise.all(slow.map((sender) => sender.sign({ to: bob.address })));
  const answers = transferBatch([...fromSlow, await toBob({ payload: { n: 0 } }), await toBob({ payload: { n: 1 } })]);
  await until(() => dns.asked.includes(`${peer.keyId} TXT`));
  await transfer(await toBob({ to: `nobody@${bob.tenant.domain}` }));
  clock.advance(5 * SECOND);
  expect((await answers).map(verdict)).toEqual([...Array(5).fill("502 ATS_TEMPORARY_FAILURE"), "202", "202"]);
  expect(numbersIn(await bob.inbox())).toEqual([0, 1]);
});

test("what was verified before the deadline is delivered, and nothing overtakes what was not", async () => {
  const keys = numbers(6).map((n) => `k${n + 2}.atk._atp.${peer.domain}`);
  for (const key of keys) {
    dns.add(key, "TXT", `v=atp1 k=ed25519 p=${peer.publicKey}`);
    dns.delays.set(key, async () => clock.advance(4 * SECOND));
  }
  const messages = await Promise.all([...keys, keys[0]].map((key_id, n) => toBob({ payload: { n } }, { key_id })));
  expect((await transferBatch(messages)).map(verdict)).toEqual([
    ...Array(4).fill("202"),
    ...Array(2).fill("502 ATK_TEMPORARY_FAILURE"),
    "503 EARLIER_MESSAGE_DEFERRED",
  ]);
  expect(numbersIn(await bob.inbox())).toEqual([0, 1, 2, 3]);
});
