import { describe, expect, test } from "vitest";
import { alice, bob, bounces, cast, peer, statusOf, tenant, toBob } from "../../../support/workerd/cast.ts";
import { ATP, quiet, request, transfer, transferBatch, verdict, verifies } from "../../../support/workerd/index.ts";

cast("alice", "bob", "peer");

describe("the repeat of a submit that has bounced", () => {
  const draft = () => ({ to: `late@${tenant.domain}`, nonce: "invoice", payload: { pay: 100 } });

  test("says so, alone and in a batch, and is not sent again", async () => {
    await alice.submit(draft());
    await quiet();
    const late = await tenant.agent("late");
    const told = { error: "ALREADY_BOUNCED", nonce: "invoice", detail: expect.stringContaining(late.address) };
    expect(await alice.submit(draft())).toMatchObject({ status: 202, body: { ...told, status: "bounced" } });
    expect(await transferBatch([draft()], { token: alice.token })).toMatchObject([{ ...told, status: 202 }]);
    await quiet();
    expect([await late.inbox(), (await bounces()).length]).toEqual([[], 1]);
  });

  test("gives a waiting caller the error response again", async () => {
    const ask = () =>
      request("POST", `${ATP}/message?wait=5`, { token: alice.token, body: { ...draft(), type: "request" } });
    const first = await ask();
    expect(first.body.payload).toMatchObject({ status: "error", error: "UNKNOWN_RECIPIENT" });
    expect((await ask()).body).toEqual(first.body);
  });
});

describe("loops end", () => {
  test("an answer to one's own postmaster fails with no further notice", async () => {
    const postmaster = `postmaster@${tenant.domain}`;
    const nonces = [
      await alice.send(postmaster, { ack_required: true }),
      await alice.send(bob, {}, { cc: [postmaster] }),
    ];
    expect([await statusOf(nonces[0]), await statusOf(nonces[1]), await bounces()]).toEqual(["bounced", "bounced", []]);
    expect(verdict(await alice.submit({ to: postmaster, type: "request", payload: {} }))).toBe("404 UNKNOWN_RECIPIENT");
  });

  test("an answer to another domain's postmaster bounces as any mail does", async () => {
    await alice.send(`postmaster@${bob.tenant.domain}`);
    expect(await bounces()).toMatchObject([{ error: "UNKNOWN_RECIPIENT" }]);
  });

  const DEAD = "log@nowhere.example";

  test.each([
    ["as it is", ({ payload }) => ({ to: DEAD, payload })],
    ["inside another payload", ({ payload }) => ({ to: DEAD, payload: { forwarded: payload } })],
    ["as text", ({ payload }) => ({ to: DEAD, payload: { body: `Fwd: ${payload.body}` } })],
    ["as a request", ({ payload }) => ({ to: DEAD, type: "request", payload })],
    ["for a receipt", ({ payload }) => ({ to: bob.address, payload: { ...payload, ack_required: true } })],
    ["to its sender, with a dead copy", ({ from }) => ({ to: from, cc: [DEAD], payload: {} })],
  ])("a notice that is passed on %s causes at most one more", async (_name, react) => {
    await alice.send("first@nowhere.example");
    for (let seen = 0; seen < 5 && seen < (await alice.inbox()).length; seen++) {
      expect((await alice.submit(react((await alice.inbox())[seen]))).status).toBe(202);
      await quiet();
    }
    expect((await alice.inbox()).length).toBeLessThanOrEqual(2);
  });
});

describe("a sender that knows only the draft", () => {
  const typo = () => `typo@${bob.tenant.domain}`;

  test("gets the refusal of `to` as the status, at each try, although a copy is stored", async () => {
    const message = await toBob({ to: typo(), cc: [bob.address] });
    for (const answer of [await transfer(message), await transfer(message)]) {
      expect([verdict(answer), answer.body.detail]).toEqual([
        "404 UNKNOWN_RECIPIENT",
        expect.stringContaining(bob.address),
      ]);
    }
    expect(await bob.inbox()).toHaveLength(1);
  });

  test("gets one signed bounce for a copy that is refused", async () => {
    const message = await toBob({ cc: [typo()] });
    expect([verdict(await transfer(message)), verdict(await transfer(message))]).toEqual([
      "202",
      "409 REPLAY_DETECTED",
    ]);
    await quiet();
    const payload = { notice: "bounce", original_nonce: message.nonce, recipient: typo(), error: "UNKNOWN_RECIPIENT" };
    expect(peer.taken).toMatchObject([{ from: `postmaster@${bob.tenant.domain}`, to: message.from, payload }]);
    expect(await verifies(peer.taken[0], bob.tenant.records)).toBe(true);
  });

  test("is not one that names its recipients, which reads the report, nor a postmaster", async () => {
    await transfer(await toBob({ cc: [typo()] }), { headers: { "ATP-Recipients": bob.tenant.domain } });
    await transfer(await toBob({ cc: [typo()], from: peer.at("postmaster") }));
    await quiet();
    expect([(await bob.inbox()).length, peer.offered]).toEqual([2, []]);
  });
});
