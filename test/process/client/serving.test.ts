import { beforeAll, expect, test } from "vitest";
import { generateEncryptionKey, publicKeyOf, ResponseError } from "../../../src/client/index.ts";
import { PATIENCE } from "../../support/process/programs.ts";
import { startProvider } from "../../support/process/provider.ts";
import { codesOf, collectInBackground, inBackground, mailboxOf, newClient, unread } from "./clients.ts";

let provider;
beforeAll(async () => {
  provider = await startProvider();
});

const echo = ({ params }) => params;
const serving = (agent, handlers, options = {}) =>
  inBackground((signal) => agent.serve(handlers, { signal, ...options }));
const pair = async (options = {}) => [await newClient(provider), await newClient(provider, options)];

test("a request gives its result, and leaves nothing unread on either side", async () => {
  const [alice, bob] = await pair();
  serving(bob, { echo, nothing() {} });
  const numbers = [...Array(20).keys()].map((n) => ({ n }));
  expect(await Promise.all(numbers.map((params) => alice.request(bob.address, "echo", params)))).toEqual(numbers);
  expect(await alice.request(bob.address, "nothing")).toBeNull();
  for (const agent of [alice, bob]) await expect.poll(() => mailboxOf(agent), PATIENCE).toMatchObject({ unread: 0 });
});

test("a request that breaks its handler gets an error, is reported, and stops nothing", async () => {
  const [alice, bob] = await pair();
  const handlers = {
    echo,
    crash: () => Promise.reject(new Error("The password is hunter2.")),
    refuse: () => Promise.reject(new ResponseError("NO", "Not today.")),
    circle: () => globalThis,
    lossy: () => ({ totals: new Map([[1, 2]]) }),
    huge: () => "x".repeat(1_100_000),
    hang: () => new Promise(() => {}),
  };
  serving(bob, handlers, { concurrency: 1, timeout: 2 });
  const errorOf = (action) => alice.request(bob.address, action).catch((error) => error);

  expect(await errorOf("crash")).toMatchObject({
    code: "HANDLER_FAILED",
    message: expect.not.stringMatching("hunter2"),
  });
  expect(await errorOf("refuse")).toMatchObject({ name: "ResponseError", code: "NO", message: "Not today." });
  expect(await errorOf("constructor")).toMatchObject({ code: "UNKNOWN_ACTION" });
  expect(await errorOf("circle")).toMatchObject({ code: "HANDLER_FAILED" });
  expect(await errorOf("lossy")).toMatchObject({ code: "HANDLER_FAILED" });
  expect(await errorOf("huge")).toMatchObject({ code: "HANDLER_FAILED" });
  expect(await errorOf("hang")).toMatchObject({ code: "DEADLINE_EXCEEDED" });
  expect(await alice.request(bob.address, "echo", { still: "here" })).toEqual({ still: "here" });
  expect(codesOf(bob)).toEqual([...Array(4).fill("HANDLER_FAILED"), "DEADLINE_EXCEEDED"]);
});

test("serve leaves other mail unread, which holds up no acknowledgement, and its next run repeats no request", async () => {
  const [alice, bob] = await pair();
  let runs = 0;
  const count = () => ++runs;
  const stop = serving(bob, { count });
  await alice.send(bob.address, { text: "Not a request." });
  expect(await alice.request(bob.address, "count")).toBe(1);
  await stop();
  expect(await mailboxOf(bob)).toMatchObject({ last_id: 2, acknowledged: 0, unread: 1 });

  const nextRun = bob.again();
  serving(nextRun, { count }, { concurrency: 1 });
  expect(await alice.request(bob.address, "count")).toBe(2);
  const { items } = collectInBackground((signal) => nextRun.inbox({ signal }));
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ unread: 0 });
  expect(items.map(({ payload }) => payload)).toEqual([{ text: "Not a request." }]);
});

test("a request whose handler is cut off stays, though a later one finished, and the next run answers it", async () => {
  const [alice, bob] = await pair();
  const slow = ({ signal }) => new Promise((_, reject) => signal.addEventListener("abort", reject));
  const stop = serving(bob, { slow, echo });
  const asking = alice.request(bob.address, "slow", {}, { timeout: 50 });
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 1 });
  await alice.request(bob.address, "echo");
  await stop();
  expect(await mailboxOf(bob)).toMatchObject({ acknowledged: 0 });

  serving(bob.again(), { slow: () => "done" });
  expect(await asking).toBe("done");
});

test("a request is not run after its deadline, and the inbox learns that", async () => {
  const [alice, bob] = await pair();
  const { items } = collectInBackground((signal) => alice.inbox({ signal }));
  const error = await alice.request(bob.address, "late", {}, { timeout: 3 }).catch((error) => error);
  expect(error).toMatchObject({ code: "DEADLINE_EXCEEDED" });
  await new Promise((resolve) => setTimeout(resolve, 2500));

  serving(bob, { late: () => "ran", echo });
  await alice.request(bob.address, "echo");
  await expect.poll(() => mailboxOf(alice), PATIENCE).toMatchObject({ last_id: 2, unread: 0 });
  expect(items).toMatchObject([{ in_reply_to: error.nonce, payload: { error: { code: "DEADLINE_EXCEEDED" } } }]);
});

test("a caller does not acknowledge other mail on the way to its response", async () => {
  const [alice, bob] = await pair();
  serving(bob, { echo });
  await bob.send(alice.address, { text: "First." });
  for (const n of [1, 2]) await alice.request(bob.address, "echo", { n });
  expect((await unread(alice))[0]).toMatchObject({ payload: { text: "First." } });
});

test("a bounce is thrown with the provider's code", async () => {
  const [alice] = await pair();
  await expect(alice.request("nobody@sdk.test", "echo")).rejects.toMatchObject({ code: "UNKNOWN_RECIPIENT" });
});

test("a sealed request gets a sealed response, and one sealed to another key gets an error", async () => {
  const [alice, bob] = await pair({ keys: [await generateEncryptionKey()] });
  await expect(alice.request(bob.address, "echo", {}, { seal: true })).rejects.toMatchObject({ status: 404 });
  await bob.publishKey();
  serving(bob, { echo: ({ params, sealed }) => ({ ...params, sealed }) });

  const result = await alice.request(bob.address, "echo", { word: "swordfish" }, { seal: true });
  expect(result).toEqual({ word: "swordfish", sealed: true });
  for (const agent of [alice, bob]) {
    const { messages } = await provider.read(agent, 1);
    expect(messages).toMatchObject([{ payload: { jwe: expect.any(String) } }]);
    expect(JSON.stringify(messages)).not.toContain("swordfish");
  }
  const seal = publicKeyOf(await generateEncryptionKey());
  await expect(alice.request(bob.address, "echo", {}, { seal })).rejects.toMatchObject({ code: "UNREADABLE" });
});

test("a plain result for a sealed request is refused", async () => {
  const [alice, bob] = await pair();
  const asking = alice.request(bob.address, "echo", {}, { seal: publicKeyOf(await generateEncryptionKey()) });
  const refusal = expect(asking).rejects.toThrow("its result is not");
  const [{ nonce }] = (await provider.read(bob, 1)).messages;
  const response = { to: alice.address, type: "response", in_reply_to: nonce, payload: { status: "success", data: 1 } };
  await provider.call("POST", "/.well-known/atp/v1/message", bob.token, response);
  await refusal;
});

test("a response that finds the outbox full is sent later, stays unacknowledged until then, and delays no other", async () => {
  let full = true;
  const [alice, carol] = await pair();
  const refusing = (url, init) =>
    full && init.body?.includes(alice.address)
      ? Response.json({ error: "OUTBOX_FULL", detail: "Full." }, { status: 429 })
      : fetch(url, init);
  const bob = await newClient(provider, { fetch: refusing });
  serving(bob, { echo }, { concurrency: 1 });
  const asking = alice.request(bob.address, "echo", { n: 1 });
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ last_id: 1 });
  expect(await carol.request(bob.address, "echo", { n: 2 })).toEqual({ n: 2 });
  expect(await mailboxOf(bob)).toMatchObject({ acknowledged: 0 });
  full = false;
  expect(await asking).toEqual({ n: 1 });
  await expect.poll(() => mailboxOf(bob), PATIENCE).toMatchObject({ unread: 0 });
  expect(codesOf(bob)).toEqual([]);
});
