import { describe, expect, test, vi } from "vitest";
import { alice, bounces, cast, peer, tenant } from "../../../support/workerd/cast.ts";
import {
  ATP,
  call,
  clock,
  createAgent,
  numbers,
  numbersIn,
  pass,
  pause,
  quiet,
  reply,
  request,
  SECOND,
  verdict,
} from "../../../support/workerd/index.ts";

cast("alice", "peer");

const get = (path = "") => call("GET", `${tenant.path}/queue${path}`, tenant.token);
async function post(destination, action, body = {}) {
  const answer = await call("POST", `${tenant.path}/queue/${destination}/${action}`, tenant.token, body);
  await quiet();
  return answer;
}
const fullFor = (name) => (message) =>
  message.to === peer.at(name) ? reply(429, { error: "MAILBOX_FULL" }, { "Retry-After": "3600" }) : undefined;

/** Sends a message whose round stays under way until the peer is given an answer. */
async function sendIntoSilence() {
  const { promise, resolve } = Promise.withResolvers();
  peer.answer = async () => ((await promise) === 202 ? undefined : reply(await promise));
  await call("POST", `${ATP}/message`, alice.token, { to: peer.at("bob"), payload: {} });
  await vi.waitFor(() => expect(peer.offered).toHaveLength(1), 20_000);
  return resolve;
}

describe("the queue", () => {
  test("is empty when everything has been delivered", async () => {
    await alice.send(peer.at("bob"));
    expect(await get()).toEqual({ destinations: [], messages: 0, bytes: 0, next: null });
  });

  test("adds up every agent's mail by domain, with the oldest, the last error and the next attempt", async () => {
    peer.stop();
    const began = new Date(clock.now()).toISOString();
    await alice.sendNumbered(peer.at("bob"), 2);
    clock.advance(SECOND / 2);
    await (await tenant.agent("carol")).send(peer.at("dave"));
    await (await createAgent("stranger")).send(peer.at("bob"));
    const { destinations, messages } = await get();
    expect(messages).toBe(3);
    expect(destinations).toMatchObject([
      { destination: peer.domain, kind: "domain", messages: 3, oldest_at: began, agents: ["alice", "carol"] },
    ]);
    expect(destinations[0].last_error.error).toBe("PEER_UNREACHABLE");
    expect(Date.parse(destinations[0].next_attempt_at)).toBeGreaterThan(clock.now());
    expect((await get("?agent=carol")).messages).toBe(1);
  });

  test("shows an address that is held by itself", async () => {
    peer.answer = fullFor("full");
    await alice.sendNumbered(peer.at("full"), 2);
    await alice.send(peer.at("bob"));
    const held = (await get()).destinations.find(({ kind }) => kind === "address");
    expect(held).toMatchObject({ destination: peer.at("full"), messages: 2, last_error: { error: "MAILBOX_FULL" } });
  });

  test("lists each message once, in pages that cross from agent to agent, and shows no payload", async () => {
    peer.stop();
    const carol = await tenant.agent("carol");
    const nonces = [];
    for (const agent of [alice, alice, alice, carol, carol])
      nonces.push(await agent.send(peer.at("b"), { x: "secret" }));
    const listed = [];
    for (let cursor = ""; cursor !== null; ) {
      const page = await get(`/${peer.domain}?limit=2&cursor=${encodeURIComponent(cursor)}`);
      listed.push(...page.messages);
      cursor = page.next;
    }
    expect(listed.map(({ nonce }) => nonce)).toEqual(nonces);
    expect(JSON.stringify(listed)).not.toContain("secret");
  });

  test("names a destination or an agent that cannot be", async () => {
    const ask = async (path) => verdict(await request("GET", `${tenant.path}/queue${path}`, { token: tenant.token }));
    expect(await ask("/not%20a%20domain")).toBe("400 INVALID_DOMAIN");
    expect(await ask("/a@@b")).toBe("400 INVALID_ADDRESS");
    expect(await ask("?agent=nobody")).toBe("404 NOT_FOUND");
  });
});

describe("retry", () => {
  test("sends at once and in order, even what the peer asked to have in an hour", async () => {
    peer.answer = fullFor("bob");
    await alice.sendNumbered(peer.at("bob"), 3);
    peer.answer = () => undefined;
    expect(await post(peer.at("bob"), "retry")).toEqual({ retried: 3, next: null });
    expect(numbersIn(peer.taken)).toEqual(numbers(3));
  });

  test("that fails leaves the mail waiting", async () => {
    peer.stop();
    await alice.send(peer.at("bob"));
    await post(peer.domain, "retry");
    expect((await get()).destinations).toMatchObject([{ messages: 1, failures: 2 }]);
  });
});

describe("cancel", () => {
  test("bounces the one message named, and the rest still go", async () => {
    peer.stop();
    const [first, second] = [await alice.send(peer.at("bob")), await alice.send(peer.at("bob"))];
    expect(await post(peer.domain, "cancel", { nonce: first })).toMatchObject({ cancelled: 1, remaining: 0 });
    expect(await bounces()).toMatchObject([{ notice: "bounce", original_nonce: first, error: "DELIVERY_CANCELLED" }]);
    expect((await alice.sent(first)).status).toBe("bounced");
    peer.start();
    await pass(10 * SECOND, alice);
    expect(peer.taken.map(({ nonce }) => nonce)).toEqual([second]);
  });

  test("for an address leaves a message's other recipients waiting", async () => {
    peer.stop();
    const nonce = await alice.send(peer.at("bob"), {}, { cc: [peer.at("carol")] });
    await post(peer.at("bob"), "cancel");
    expect((await alice.sent(nonce)).recipients.map(({ status }) => status)).toEqual(["bounced", "queued"]);
    expect((await get(`/${peer.domain}`)).messages).toMatchObject([{ to: [peer.at("carol")] }]);
  });

  test("takes a long queue in several calls, with a bounce for each message", async () => {
    peer.stop();
    await alice.sendNumbered(peer.at("bob"), 230);
    expect(await post(peer.domain, "cancel")).toMatchObject({ cancelled: 200, remaining: 30 });
    expect(await post(peer.domain, "cancel")).toMatchObject({ cancelled: 30, remaining: 0 });
    expect(await bounces()).toHaveLength(230);
    expect(await alice.sql("SELECT 1 FROM outgoing UNION ALL SELECT 1 FROM holds")).toEqual([]);
  });

  test.each([
    [202, 0],
    [503, 1],
  ])("waits for a round under way, and after a %i bounces %i", async (status, cancelled) => {
    const answer = await sendIntoSilence();
    const timers = clock.liveTimers();
    const cancelling = post(peer.domain, "cancel");
    while (clock.liveTimers() <= timers) await pause();
    answer(status);
    expect(await cancelling).toMatchObject({ cancelled, under_way: 0 });
    expect(await bounces()).toHaveLength(cancelled);
    expect((await get()).messages).toBe(0);
  });

  test("touches nothing when the round does not end in time", async () => {
    const answer = await sendIntoSilence();
    clock.shorten = (delay) => Math.min(delay, 20);
    const result = await call("POST", `${tenant.path}/queue/${peer.domain}/cancel`, tenant.token);
    expect(result).toMatchObject({ cancelled: 0, under_way: 1 });
    clock.shorten = (delay) => delay;
    answer(202);
    await quiet();
    expect(await bounces()).toEqual([]);
    expect((await get()).messages).toBe(0);
  });
});
