import { afterEach, expect, test } from "vitest";
import { cleanUp } from "../support/process/clean-up.ts";
import { federatedProviders, PATIENCE } from "../support/process/programs.ts";

afterEach(cleanUp);

/** More than one batch holds. */
const NUMBERS = Array.from({ length: 130 }, (_, n) => n);

async function twoProviders() {
  const { north, south } = await federatedProviders();
  const alice = await north.createAgent("alice@north.test");
  const bob = await south.createAgent("bob@south.test");
  return { north, south, alice, bob };
}

async function sendNumbers({ north, alice, bob }, numbers: number[]) {
  let nonce;
  for (const n of numbers) nonce = await north.send(alice, bob.address, { n });
  return nonce;
}

/** Once the sender has nothing left to retry, no second copy can follow. */
async function expectNumbersOnceInOrder({ north, south, alice, bob }, lastNonce: string) {
  await expect.poll(() => north.sent(alice, lastNonce), PATIENCE).toMatchObject({ status: "delivered" });
  expect((await south.read(bob)).messages.map(({ payload }) => payload.n)).toEqual(NUMBERS);
  expect((await north.read(alice)).messages).toEqual([]);
}

test("two providers that find each other through DNS exchange verified mail", async () => {
  const { north, south, alice, bob } = await twoProviders();

  const question = await north.send(alice, bob.address, { text: "Are you there?" });
  expect(await south.read(bob, 1)).toMatchObject({
    messages: [{ from: alice.address, nonce: question, payload: { text: "Are you there?" } }],
    meta: [{ ats: "pass", atk: "pass" }],
  });
  const answer = await south.send(bob, alice.address, { text: "Yes." });
  expect(await north.read(alice, 1)).toMatchObject({
    messages: [{ from: bob.address, nonce: answer, payload: { text: "Yes." } }],
    meta: [{ ats: "pass", atk: "pass" }],
  });
});

test("mail sent while the receiver is killed arrives once and in order when it returns", async () => {
  const pair = await twoProviders();
  await sendNumbers(pair, NUMBERS.slice(0, 10));
  await pair.south.stop("SIGKILL");

  const last = await sendNumbers(pair, NUMBERS.slice(10));
  expect(await pair.north.sent(pair.alice, last)).toMatchObject({ status: "queued" });
  await pair.south.start();

  await expectNumbersOnceInOrder(pair, last);
});

test("a sender killed with mail queued delivers it after a restart, with no request to wake it", async () => {
  const pair = await twoProviders();
  await pair.south.stop("SIGKILL");
  const last = await sendNumbers(pair, NUMBERS);
  await pair.north.stop("SIGKILL");

  await pair.south.start();
  await pair.north.start();

  expect((await pair.south.read(pair.bob, NUMBERS.length)).messages).toHaveLength(NUMBERS.length);
  await expectNumbersOnceInOrder(pair, last);
});
