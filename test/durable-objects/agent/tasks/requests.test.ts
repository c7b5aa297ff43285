import { describe, expect, it } from "vitest";
import {
  ATP,
  call,
  clock,
  createAgent,
  createTenant,
  Peer,
  pass,
  quiet,
  reply,
  request,
  SECOND,
  transfer,
  transferBatch,
  until,
  verdict,
} from "../../../support/workerd/index.ts";

const ask = (from, to, wait, more = {}) =>
  request("POST", `${ATP}/message?wait=${wait}`, {
    token: from.token,
    body: { to, type: "request", payload: { action: "add" }, ...more },
  });
const answer = (asked, payload = { status: "success" }) => ({
  to: asked.from,
  type: "response",
  in_reply_to: asked.nonce,
  payload,
});

describe("a request", () => {
  it("gets its response in the same call, and in the mailbox too", async () => {
    const [alice, bob] = [await createAgent(), await createAgent()];
    const waiting = ask(alice, bob.address, 30);
    const [asked] = (await bob.read("wait=30")).messages;
    await bob.submit({ to: alice.address, payload: { body: "Not the response" } });
    expect(verdict(await bob.submit(answer(asked, { status: "success", data: 3 })))).toBe("202");
    const { status, body, headers } = await waiting;
    expect([status, body.in_reply_to, body.payload.data, headers.get("Agentpost-Id")]).toEqual([
      200,
      asked.nonce,
      3,
      "2",
    ]);
    expect((await alice.inbox())[1]).toEqual(body);
  });

  it("gives each of many callers its own response, in whatever order they come", async () => {
    const [alice, peer] = [await createAgent(), await Peer.create()];
    const nonces = ["one", "two", "a/b é", "x".repeat(256)];
    const waiting = nonces.map((nonce) => ask(alice, peer.at("sender"), 30, { nonce }));
    await until(() => peer.taken.length === nonces.length);
    for (const asked of peer.taken.toReversed()) await transfer(await peer.sign(answer(asked)));
    expect((await Promise.all(waiting)).map(({ body }) => body.in_reply_to)).toEqual(nonces);
  });

  it("can be waited for again under its nonce, and is sent once", async () => {
    const [alice, bob] = [await createAgent(), await createAgent()];
    const first = await ask(alice, bob.address, 0.05);
    expect(verdict(first)).toBe("504 NO_RESPONSE_YET");
    await quiet();
    await bob.submit(answer((await bob.inbox())[0]));
    expect((await ask(alice, bob.address, 30, { nonce: first.body.nonce })).body.in_reply_to).toBe(first.body.nonce);
    expect(await bob.inbox()).toHaveLength(1);
  });

  it("ends with 504 at its deadline, and a late response is still stored", async () => {
    const [alice, bob] = [await createAgent(), await createAgent()];
    expect(verdict(await ask(alice, bob.address, 60, { payload: { timeout: 0.1 } }))).toBe("504 DEADLINE_EXCEEDED");
    await pass(5 * SECOND, alice);
    await bob.submit(answer((await bob.inbox())[0]));
    await quiet();
    expect((await alice.inbox()).map(({ from }) => from)).toEqual([bob.address]);
  });

  it("returns a bounce as an error response", async () => {
    const alice = await createAgent();
    const { status, body } = await ask(alice, `nobody@${alice.tenant.domain}`, 30);
    expect([status, body.type, body.payload.status, body.payload.error]).toEqual([
      200,
      "response",
      "error",
      "UNKNOWN_RECIPIENT",
    ]);
  });

  it("is never sent after its deadline, and holds up no later mail", async () => {
    const [alice, peer] = [await createAgent(), await Peer.create()];
    peer.answer = () => reply(503);
    const nonce = await alice.send(peer.at("bob"), { timeout: 10 }, { type: "request" });
    await alice.send(peer.at("bob"), { n: 1 });
    await pass(9 * SECOND, alice);
    peer.answer = () => undefined;
    clock.advance(2 * SECOND);
    await pass(60 * SECOND, alice);
    expect(peer.taken.map(({ payload }) => payload)).toEqual([{ n: 1 }]);
    expect(await alice.inbox()).toMatchObject([
      { in_reply_to: nonce, payload: { status: "error", error: "DEADLINE_EXCEEDED" } },
    ]);
    expect(verdict(await ask(alice, peer.at("bob"), 30, { nonce, payload: { timeout: 10 } }))).toBe(
      "504 DEADLINE_EXCEEDED",
    );
  });

  it("keeps its deadline when it is signed again", async () => {
    const [alice, peer] = [await createAgent(), await Peer.create()];
    const deadline = clock.seconds() + 1000;
    peer.stop();
    await alice.send(peer.at("bob"), { timeout: 1000 }, { type: "request" });
    await pass(200 * SECOND, alice);
    peer.start();
    await pass(400 * SECOND, alice);
    const [{ timestamp, payload }] = peer.taken;
    expect([timestamp + payload.timeout, payload.timeout < 800]).toEqual([deadline, true]);
  });

  it("that arrives expired gets 504 and is not stored, while the rest of its batch is", async () => {
    const [bob, peer] = [await createAgent(), await Peer.create()];
    const stale = { to: bob.address, type: "request", timestamp: clock.seconds() - 30, payload: { timeout: 30 } };
    const results = await transferBatch([await peer.sign(stale), await peer.sign({ to: bob.address })]);
    expect(results.map(verdict)).toEqual(["504 DEADLINE_EXCEEDED", "202"]);
    expect((await bob.inbox()).map(({ type }) => type)).toEqual(["message"]);
  });

  it("is the only type that can be waited for, and needs a number as its timeout", async () => {
    const alice = await createAgent();
    expect(verdict(await ask(alice, alice.address, 5, { type: "message" }))).toBe("400 INVALID_REQUEST");
    expect(verdict(await ask(alice, alice.address, 5, { payload: { timeout: "5" } }))).toBe("400 INVALID_MESSAGE");
    expect(verdict(await ask(alice, alice.address, 5, { payload: { timeout: -1 } }))).toBe("504 DEADLINE_EXCEEDED");
    expect(await alice.inbox()).toEqual([]);
  });

  it("stops waiting when the token is revoked", async () => {
    const [alice, bob] = [await createAgent(), await createAgent()];
    const waiting = ask(alice, bob.address, 30);
    await bob.read("wait=30");
    await call("POST", `${alice.path}/tokens`, alice.tenant.token, { revoke_others: true });
    expect(verdict(await waiting)).toBe("401 UNAUTHORIZED");
  });
});

describe("a response", () => {
  it("is accepted only from the agent that was asked, or from a postmaster of either domain", async () => {
    const [alice, peer, other] = [await createAgent(), await Peer.create(), await Peer.create()];
    const nonce = await alice.send(peer.at("bob"), {}, { type: "request" });
    const plain = await alice.send(peer.at("bob"));
    const from = async (sender, name, in_reply_to) =>
      verdict(
        await transfer(await sender.sign({ from: sender.at(name), to: alice.address, type: "response", in_reply_to })),
      );
    const refused = [
      await from(peer, "eve", nonce),
      await from(other, "postmaster", nonce),
      await from(peer, "bob", plain),
      await from(peer, "postmaster", "none"),
    ];
    expect(new Set(refused)).toEqual(new Set(["403 UNSOLICITED_RESPONSE"]));
    expect(await alice.inbox()).toEqual([]);
    expect([await from(peer, "bob", nonce), await from(peer, "postmaster", nonce)]).toEqual(["202", "202"]);
  });

  it("to no request is refused when it is submitted", async () => {
    const tenant = await createTenant();
    const [alice, bob] = [await tenant.agent(), await tenant.agent()];
    const nonce = await alice.send(bob);
    expect(verdict(await bob.submit(answer({ from: alice.address, nonce })))).toBe("403 UNSOLICITED_RESPONSE");
  });
});
