import { describe, expect, it } from "vitest";
import {
  createAgent,
  eventsIn,
  followedBy,
  HOUR,
  MINUTE,
  Peer,
  pass,
  publish,
  subscribeFrom,
  transfer,
  verdict,
} from "../../../../support/workerd/index.ts";

describe("heartbeats", () => {
  it("go to another provider at each interval", async () => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    await subscribeFrom(peer, "reader", news, { heartbeat_interval: 60 });
    expect(peer.taken[0].payload.data.heartbeat_interval).toBe(60);
    await pass(3 * MINUTE, news);
    await publish(news, {});
    expect(eventsIn(peer.taken).map((event) => event.sequence_number ?? event.event_type)).toEqual([
      ...Array(3).fill("heartbeat"),
      1,
    ]);
  });

  async function following() {
    const [reader, peer] = [await createAgent(), await Peer.create()];
    const from = (fields) => peer.sign({ from: peer.at("news"), to: reader.address, ...fields }).then(transfer);
    const confirm = (renewed) => {
      const data = { ttl: 3600, heartbeat_interval: 60, renewed };
      return from({ type: "response", in_reply_to: peer.taken.at(-1).nonce, payload: { status: "success", data } });
    };
    await reader.send(
      peer.at("news"),
      { action: "subscribe", subscription_id: "s", filter: { a: 1 } },
      { type: "request" },
    );
    await confirm(false);
    await reader.ack(1);
    return {
      reader,
      peer,
      confirm,
      beat: () => from({ type: "event", payload: { event_type: "heartbeat", subscription_id: "s" } }),
    };
  }

  it("never reach a mailbox, and while they come nothing is asked again", async () => {
    const { reader, peer, beat } = await following();
    for (let beats = 0; beats < 6; beats++) {
      await pass(MINUTE, reader);
      expect(verdict(await beat())).toBe("202");
    }
    expect([await reader.inbox(), peer.taken.length]).toEqual([[], 1]);
  });

  it("that stop for two intervals bring a new subscribe, which the agent hears of only if events may be lost", async () => {
    const { reader, peer, confirm } = await following();
    await reader.evict();
    await pass(2 * MINUTE, reader);
    expect(peer.taken[1].payload).toMatchObject({
      action: "subscribe",
      subscription_id: "s",
      filter: { a: 1 },
      ttl: 3480,
    });
    expect(verdict(await confirm(true))).toBe("202");
    expect(await reader.inbox()).toEqual([]);
    await pass(2 * MINUTE, reader);
    await confirm(false);
    expect(await reader.inbox()).toMatchObject([{ payload: { data: { renewed: false } } }]);
    await pass(2 * HOUR, reader);
    expect(await followedBy(reader)).toEqual([]);
    expect(peer.taken.length).toBeLessThanOrEqual(31);
  });
});
