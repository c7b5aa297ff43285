import { beforeAll, expect, test } from "vitest";
import { Admin } from "../../../src/client/index.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { ADMIN_TOKEN, startProvider } from "../../support/process/provider.ts";
import { codesOf, collectInBackground, mailboxOf, newClient, unread } from "./clients.ts";

let provider;
beforeAll(async () => {
  provider = await startProvider();
});

const numbersIn = (messages) => messages.map(({ payload }) => payload.n);

async function agentWithMail(count, options = {}) {
  const [alice, bob] = [await newClient(provider), await newClient(provider, options)];
  for (let n = 0; n < count; n++) await alice.send(bob.address, { n });
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: count });
  return { alice, bob };
}

test("a loop reads more than a page in order, and acknowledges it all before it ends", async () => {
  const { bob } = await agentWithMail(230);
  expect(numbersIn(await Array.fromAsync(bob.inbox({ follow: false })))).toEqual([...Array(230).keys()]);
  expect(await mailboxOf(bob)).toMatchObject({ unread: 0 });
});

test("a message on which the loop throws stays, with all that follow it", async () => {
  const { bob } = await agentWithMail(3);
  const loop = async () => {
    for await (const { payload } of bob.inbox()) if (payload.n === 1) throw new Error("Poison.");
  };
  await expect(loop()).rejects.toThrow("Poison.");
  expect(numbersIn(await unread(bob))).toEqual([1, 2]);
  expect(numbersIn(await Array.fromAsync(bob.inbox({ follow: false })))).toEqual([1, 2]);
});

test("break acknowledges the message in hand only after ack()", async () => {
  const { bob } = await agentWithMail(2);
  for await (const _message of bob.inbox()) break;
  expect(numbersIn(await unread(bob))).toEqual([0, 1]);
  for await (const message of bob.inbox()) {
    message.ack();
    break;
  }
  expect(numbersIn(await unread(bob))).toEqual([1]);
});

test("a second loop takes over, and does not acknowledge what the first still has", async () => {
  const { bob } = await agentWithMail(4);
  const slow = bob.inbox();
  expect((await slow.next()).value.payload.n).toBe(0);
  expect(numbersIn(await Array.fromAsync(bob.inbox({ follow: false })))).toEqual([1, 2, 3]);
  expect(await mailboxOf(bob)).toMatchObject({ acknowledged: 0 });
  await slow.return();
  expect(numbersIn(await Array.fromAsync(bob.inbox({ follow: false })))).toEqual([0]);
  expect(await mailboxOf(bob)).toMatchObject({ acknowledged: 4 });
});

test("when every other answer is lost, each message is still sent once and read once", async () => {
  const calls = new Map();
  const lossy = async (url, init) => {
    const response = await fetch(url, init);
    const { pathname } = new URL(url);
    calls.set(pathname, (calls.get(pathname) ?? 0) + 1);
    if (calls.get(pathname) % 2 === 0) return response;
    await response.text();
    throw new TypeError("The answer was lost.");
  };
  const [alice, bob] = [await newClient(provider, { fetch: lossy }), await newClient(provider, { fetch: lossy })];
  const { items, stop } = collectInBackground((signal) => bob.inbox({ signal }));
  for (const n of [0, 1, 2, 3]) await alice.send(bob.address, { n });
  await expect.poll(() => numbersIn(items), PATIENCE).toEqual([0, 1, 2, 3]);
  await stop();
  expect(await mailboxOf(bob)).toMatchObject({ last_id: 4, unread: 0 });
});

test("a sender cannot pass its message off as sealed, or give it an id", async () => {
  const { alice, bob } = await agentWithMail(0);
  const message = { to: bob.address, payload: {}, sealed: true, id: 99, unreadable: "No.", ack: 1 };
  await provider.call("POST", "/.well-known/atp/v1/message", alice.token, message);
  const expected = { id: 1, sealed: false, unreadable: undefined, ack: expect.any(Function) };
  await expect.poll(() => unread(bob), PATIENCE).toMatchObject([expected]);
});

test("an acknowledgement that cannot be made is reported", async () => {
  const noAcks = (url, init) => (url.endsWith("/ack") ? Promise.reject(new TypeError("Down.")) : fetch(url, init));
  const { bob } = await agentWithMail(1, { fetch: noAcks });
  await Array.fromAsync(bob.inbox({ follow: false }));
  expect(codesOf(bob)).toEqual(["NOT_ACKNOWLEDGED"]);
});

test("a revoked token ends the loop with an error", async () => {
  const { alice, bob } = await agentWithMail(1);
  const loop = async () => {
    for await (const _message of bob.inbox()) {
      await new Admin({ url: provider.url, token: ADMIN_TOKEN }).newAgentToken(bob.address, { revokeOthers: true });
      await alice.send(bob.address, {});
    }
  };
  await expect(loop()).rejects.toMatchObject({ code: "UNAUTHORIZED" });
});
