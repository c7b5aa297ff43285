import { describe, expect, it } from "vitest";
import {
  createAgent,
  createTenant,
  Peer,
  quiet,
  request,
  sequenceIn,
  subscribe,
  transfer,
  verdict,
} from "../../../../support/workerd/index.ts";

const pair = async () => [await createAgent(), await createAgent()];

describe("an event", () => {
  it("is refused unless its recipient has that subscription at its sender", async () => {
    const tenant = await createTenant();
    const [reader, peer] = [await tenant.agent(), await Peer.create()];
    const send = async (name, subscription_id) =>
      verdict(
        await transfer(
          await peer.sign({
            from: peer.at(name),
            to: reader.address,
            type: "event",
            payload: { event_type: "news", subscription_id },
          }),
        ),
      );
    await reader.send(peer.at("news"), { action: "subscribe", subscription_id: "s" }, { type: "request" });
    expect([await send("other", "s"), await send("news", "t"), await send("news"), await send("news", "s")]).toEqual([
      ...Array(3).fill("403 UNSOLICITED_EVENT"),
      "202",
    ]);
    await reader.send(peer.at("news"), { action: "unsubscribe", subscription_id: "s" }, { type: "request" });
    expect(await send("news", "s")).toBe("403 UNSOLICITED_EVENT");
    expect(verdict(await reader.submit({ to: reader.address, type: "event", payload: {} }))).toBe(
      "403 UNSOLICITED_EVENT",
    );
    expect(await reader.inbox()).toHaveLength(1);
  });

  it("is published once under one nonce, and never under a type of the provider's", async () => {
    const [news, reader] = await pair();
    await subscribe(reader, news);
    const post = async (body) =>
      verdict(await request("POST", "/v1/events", { token: news.token, body: { event_type: "news", ...body } }));
    const bodies = [
      { nonce: "n" },
      { nonce: "n" },
      { nonce: "n", data: 1 },
      { event_type: "heartbeat" },
      { data: "x".repeat(1_045_000) },
    ];
    const verdicts = [];
    for (const body of bodies) verdicts.push(await post(body));
    await quiet();
    expect(verdicts).toEqual(["202", "202", "409 NONCE_REUSED", "400 INVALID_REQUEST", "413 MESSAGE_TOO_LARGE"]);
    expect(sequenceIn(await reader.inbox())).toEqual([1]);
  });
});
