import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Admin, Agent } from "../../../../src/client/index.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const accepted = () => Response.json({ status: "accepted" }, { status: 202 });
const refused =
  (status, error, headers = {}) =>
  () =>
    Response.json({ error, detail: "Why." }, { status, headers });
const broken = () => Promise.reject(new TypeError("fetch failed"));
const silent = ({ signal }) =>
  new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));

/** A provider that gives these answers in turn, and then the last one for ever. */
function scripted(...answers) {
  const calls = [];
  const fetch = async (_url, init) => {
    calls.push({ at: Date.now(), body: init.body });
    return (answers[calls.length - 1] ?? answers.at(-1))(init);
  };
  return { calls, connection: { url: "https://post.test", token: "token", fetch } };
}

async function outcomeOf(promise) {
  const outcome = promise.catch((error) => error);
  await vi.runAllTimersAsync();
  return outcome;
}

test("a send is repeated byte for byte after a broken connection, a 503 and a silence", async () => {
  const { calls, connection } = scripted(broken, refused(503, "UNAVAILABLE"), silent, accepted);
  const { nonce } = await outcomeOf(new Agent(connection).send("bob@beta.test", { n: 1 }));
  expect(calls.map(({ body }) => body)).toEqual(Array(4).fill(calls[0].body));
  expect(JSON.parse(calls[0].body).nonce).toBe(nonce);
});

const bounced = () => Response.json({ status: "bounced", error: "ALREADY_BOUNCED", detail: "Why." }, { status: 202 });
const thrown = { code: "ALREADY_BOUNCED", message: "Why.", nonce: "mine", temporary: false };

test.each([
  ["throws at the first attempt", [], thrown],
  ["throws after a 429, which stored nothing", [refused(429, "RATE_LIMITED")], thrown],
  ["returns after a lost answer", [broken, refused(429, "RATE_LIMITED")], { nonce: "mine" }],
])("a send whose nonce has bounced %s", async (_what, earlier, expected) => {
  const agent = new Agent(scripted(...earlier, bounced).connection);
  const outcome = await outcomeOf(agent.send("bob@beta.test", {}, { nonce: "mine" }));
  expect(outcome).toMatchObject(expected);
  expect(outcome instanceof Error).toBe(expected === thrown);
});

test("Retry-After sets the pause", async () => {
  const { calls, connection } = scripted(refused(429, "RATE_LIMITED", { "Retry-After": "17" }), accepted);
  await outcomeOf(new Agent(connection).send("bob@beta.test", {}));
  expect(calls[1].at - calls[0].at).toBe(17_000);
});

test("a Retry-After beyond the time for retries is handed to the caller, with the nonce", async () => {
  const { calls, connection } = scripted(refused(429, "OUTBOX_FULL", { "Retry-After": "3600" }));
  const error = await outcomeOf(new Agent(connection).send("bob@beta.test", {}, { nonce: "mine" }));
  expect(error).toMatchObject({ code: "OUTBOX_FULL", retryAfter: 3600, temporary: true, nonce: "mine" });
  expect(calls).toHaveLength(1);
});

test("a provider that stays away ends in UNREACHABLE", async () => {
  const error = await outcomeOf(new Agent(scripted(broken).connection).send("bob@beta.test", {}));
  expect(error).toMatchObject({ code: "UNREACHABLE", message: "Cannot reach https://post.test: fetch failed." });
});

test("a permanent refusal is not repeated", async () => {
  const { calls, connection } = scripted(refused(403, "AGENT_SUSPENDED"));
  const error = await outcomeOf(new Agent(connection).send("bob@beta.test", {}));
  expect(error).toMatchObject({ code: "AGENT_SUSPENDED", status: 403, message: "Why.", temporary: false });
  expect(calls).toHaveLength(1);
});

test("a creation is repeated after a 429, and not when its outcome is unknown", async () => {
  const { calls, connection } = scripted(refused(429, "RATE_LIMITED"), broken, accepted);
  expect(await outcomeOf(new Admin(connection).createDomain("example.test"))).toMatchObject({ code: "UNREACHABLE" });
  expect(calls).toHaveLength(2);
});

test.each([
  ["a pause", broken],
  ["a call", silent],
])("an abort during %s rejects with its reason and leaves no timer", async (_when, answer) => {
  const controller = new AbortController();
  const sending = new Agent(scripted(answer).connection).send("bob@beta.test", {}, { signal: controller.signal });
  await vi.advanceTimersByTimeAsync(10);
  controller.abort(new Error("Enough."));
  await expect(sending).rejects.toThrow("Enough.");
  expect(vi.getTimerCount()).toBe(0);
});

test.each([
  ["a web page", () => new Response("<html>")],
  ["a redirect", () => new Response(null, { status: 302, headers: { Location: "https://elsewhere.test" } })],
])("%s is not taken for success", async (_what, answer) => {
  const error = await outcomeOf(new Agent(scripted(answer).connection).send("bob@beta.test", {}));
  expect(error).toMatchObject({ code: "BAD_ANSWER" });
});

test.each([
  ["INVALID_JSON", "bob@beta.test", { n: Number.NaN }, {}],
  ["INVALID_JSON", "bob@beta.test", { n: 1n }, {}],
  ["INVALID_ADDRESS", "bob", {}, {}],
  ["INVALID_OPTION", "bob@beta.test", {}, { seal: true, cc: ["carol@beta.test"] }],
])("%s is raised before anything is sent", async (code, to, payload, options) => {
  const { calls, connection } = scripted(accepted);
  await expect(new Agent(connection).send(to, payload, options)).rejects.toMatchObject({ code });
  expect(calls).toEqual([]);
});

test("a missing token and a URL with no scheme are refused at once", () => {
  expect(() => new Agent({ token: undefined })).toThrow("The token is missing");
  expect(() => new Agent({ url: "localhost:7443", token: "t" })).toThrow("must look like https://");
});
