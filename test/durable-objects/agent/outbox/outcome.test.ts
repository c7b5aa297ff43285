import { describe, expect, test } from "vitest";
import { alice, bounces, cast, peer, statusOf } from "../../../support/workerd/cast.ts";
import { dns, HOUR, numbers, pass, reply, SECOND, verifies } from "../../../support/workerd/index.ts";

cast("alice", "peer");

describe("bounces and receipts", () => {
  test("a refusal bounces at once, signed, from the postmaster, with the peer's reason", async () => {
    peer.answer = () => reply(404, { error: "UNKNOWN_RECIPIENT", detail: "No bob here" });
    const nonce = await alice.send(peer.at("bob"));
    const [bounce] = await alice.inbox();
    expect(bounce).toMatchObject({
      from: `postmaster@${alice.tenant.domain}`,
      payload: {
        notice: "bounce",
        original_nonce: nonce,
        recipient: peer.at("bob"),
        detail: "No bob here",
        peer_status: 404,
      },
    });
    expect(await verifies(bounce, alice.tenant.records)).toBe(true);
  });

  test.each([
    ["an unknown local agent", () => `nobody@${alice.tenant.domain}`, "UNKNOWN_RECIPIENT"],
    ["a domain with no SVCB record", () => "bob@nowhere.example", "NO_ATP_SERVICE"],
  ])("mail for %s bounces", async (_name, to, error) => {
    await alice.send(to());
    expect(await bounces()).toMatchObject([{ error }]);
  });

  test("a foreign SVCB record that names us is a permanent failure and no loop", async () => {
    dns.add("_atp.confused.example", "SVCB", "1 post.example.net. port=443");
    await alice.send("bob@confused.example");
    await pass(HOUR, alice);
    expect(await bounces()).toMatchObject([{ error: "RELAY_DENIED" }]);
  });

  test("a bounce passes a full mailbox and a closed policy, so it never needs a bounce of its own", async () => {
    await alice.change({ limits: { mailbox_messages: 1, mailbox_bytes: 1 }, policy: { block: ["*"] } });
    for (const _ of numbers(3)) await alice.send("bob@nowhere.example", { ack_required: true });
    await pass(HOUR, alice);
    expect((await bounces()).map(({ notice }) => notice)).toEqual(["bounce", "bounce", "bounce"]);
  });

  test("a bounce that cannot be written leaves the message queued", async () => {
    await alice.sql("CREATE TRIGGER broken BEFORE INSERT ON mailbox BEGIN SELECT RAISE(ABORT, 'disk'); END");
    const nonce = await alice.send("bob@nowhere.example");
    expect(await statusOf(nonce)).toBe("queued");
    await alice.sql("DROP TRIGGER broken");
    await pass(10 * SECOND, alice);
    expect([await statusOf(nonce), (await bounces()).length]).toEqual(["bounced", 1]);
  });

  test("a failed request bounces as an error response", async () => {
    const nonce = await alice.send("bob@nowhere.example", { action: "ping" }, { type: "request" });
    expect(await alice.inbox()).toMatchObject([{ type: "response", in_reply_to: nonce, payload: { status: "error" } }]);
  });

  test("ack_required brings one receipt", async () => {
    const nonce = await alice.send(peer.at("bob"), { ack_required: true });
    await alice.send(peer.at("bob"));
    expect(await bounces()).toMatchObject([{ notice: "receipt", original_nonce: nonce, status: "delivered" }]);
  });
});
