import { describe, expect, it } from "vitest";
import {
  alarmOf,
  call,
  clock,
  createAgent,
  DAY,
  eventsIn,
  followedBy,
  HOUR,
  MINUTE,
  Peer,
  pass,
  publish,
  quiet,
  reply,
  request,
  SECOND,
  sequenceIn,
  subscribe,
  subscribeFrom,
  subscriptionsOf,
  transfer,
  verdict,
} from "../../../../support/workerd/index.ts";

const pair = async () => [await createAgent(), await createAgent()];

describe("a subscription", () => {
  it("is confirmed by the publisher's server, and brings the matching events numbered without gaps", async () => {
    const [news, reader] = await pair();
    await publish(news, { price: 99 }, "price");
    const confirmed = await subscribe(reader, news, {
      event_types: ["price"],
      filter: { price: ">=10" },
      correlation_id: "c",
    });
    expect(confirmed).toEqual({
      status: "success",
      correlation_id: "c",
      data: { subscription_id: "s", ttl: 3600, expires_at: clock.seconds() + 3600, renewed: false, sequence_number: 0 },
    });
    for (const [price, type] of [
      [10, "price"],
      [9, "price"],
      [11, "other"],
      [12, "price"],
    ])
      await publish(news, { price }, type);
    expect(eventsIn(await reader.inbox())).toEqual([
      { event_type: "price", subscription_id: "s", sequence_number: 1, data: { price: 10 } },
      { event_type: "price", subscription_id: "s", sequence_number: 2, data: { price: 12 } },
    ]);
    expect(await news.inbox()).toEqual([]);
    expect(await subscriptionsOf(news)).toMatchObject([{ subscriber: reader.address, sequence_number: 2, backlog: 0 }]);
    expect(await followedBy(reader)).toMatchObject([{ publisher: news.address, status: "confirmed" }]);
  });

  it("belongs to its subscriber, whoever else uses its id", async () => {
    const [[news, reader], other] = [await pair(), await createAgent()];
    await subscribe(reader, news);
    expect((await subscribe(other, news)).data.renewed).toBe(false);
    await subscribe(other, news, { action: "unsubscribe" });
    await publish(news, {});
    expect([sequenceIn(await reader.inbox()), sequenceIn(await other.inbox())]).toEqual([[1], []]);
    expect(await followedBy(other)).toEqual([]);
  });

  it("goes on with its numbers when renewed, and gets nothing once it has expired", async () => {
    const [news, reader] = await pair();
    await subscribe(reader, news, { ttl: 100 });
    await publish(news, {});
    await pass(90 * SECOND, news, reader);
    expect((await subscribe(reader, news, { ttl: 100 })).data).toMatchObject({ renewed: true, sequence_number: 1 });
    await pass(90 * SECOND, news, reader);
    await publish(news, {});
    clock.advance(10 * SECOND);
    await publish(news, {});
    expect(sequenceIn(await reader.inbox())).toEqual([1, 2]);
    expect([await subscriptionsOf(news), await followedBy(reader)]).toEqual([[], []]);
    expect((await subscribe(reader, news, { ttl: 1 })).data).toMatchObject({ renewed: false, sequence_number: 0 });
    await reader.ack((await reader.read()).last_id);
    await pass(5 * DAY, news, reader);
    expect([await alarmOf(news.stub()), await alarmOf(reader.stub())]).toEqual([null, null]);
  });

  it("drops the events that are still undelivered when it expires", async () => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    await subscribeFrom(peer, "reader", news, { ttl: 60 });
    peer.stop();
    await publish(news, {});
    await pass(61 * SECOND, news);
    peer.start();
    await pass(HOUR, news);
    expect([eventsIn(peer.taken), (await news.describe()).outbox.messages]).toEqual([[], 0]);
  });

  it("follows the publisher's policy, when it is made and when the policy changes", async () => {
    const [[news, reader], stranger] = [await pair(), await createAgent()];
    const allow = (...list) => call("PATCH", "/v1/agent", news.token, { publishing: { subscribers: { allow: list } } });
    await allow(reader.tenant.domain);
    expect(await subscribe(stranger, news)).toMatchObject({ status: "error", error: "SUBSCRIPTION_DENIED" });
    expect(await followedBy(stranger)).toEqual([]);
    await subscribe(reader, news);
    await allow(stranger.address);
    await publish(news, { secret: true });
    await pass(SECOND, news);
    expect(eventsIn(await reader.inbox())).toMatchObject([
      { event_type: "subscription_ended", data: { reason: "denied" } },
    ]);
    expect(await followedBy(reader)).toEqual([]);
  });

  it("can be ended by its publisher, who can ask to hear of every change", async () => {
    const [news, reader] = await pair();
    await call("PATCH", "/v1/agent", news.token, { publishing: { notify: true } });
    await subscribe(reader, news);
    await subscribe(reader, news);
    const [{ id }] = await subscriptionsOf(news);
    await call("DELETE", `/v1/subscriptions/${id}`, news.token);
    await quiet();
    expect(verdict(await request("DELETE", `/v1/subscriptions/${id}`, { token: news.token }))).toBe("404 NOT_FOUND");
    expect(eventsIn(await reader.inbox())).toMatchObject([
      { sequence_number: 1, data: { reason: "ended_by_publisher" } },
    ]);
    expect((await news.inbox()).map(({ payload }) => payload.notice)).toEqual(Array(2).fill("subscriptions_changed"));
  });

  it("ends, with no bounce, when the subscriber's server refuses an event", async () => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    await subscribeFrom(peer, "reader", news);
    peer.answer = () => reply(403, { error: "UNSOLICITED_EVENT" });
    await publish(news, {});
    await pass(MINUTE, news);
    expect([await subscriptionsOf(news), await news.inbox(), eventsIn(peer.offered).length]).toEqual([[], [], 1]);
  });

  it("with a bad filter is refused on either side, and changes nothing", async () => {
    const [[news, reader], peer] = [await pair(), await Peer.create()];
    expect((await subscribe(reader, news, { filter: { price: ">=cheap" } })).error).toBe("INVALID_FILTER");
    expect(verdict(await subscribeFrom(peer, "reader", news, { filter: [] }))).toBe("400 INVALID_FILTER");
    expect([await subscriptionsOf(news), await followedBy(reader), peer.taken]).toEqual([[], [], []]);
  });

  it("is refused while too many answers wait for its domain, whichever subdomains they are for", async () => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    const rows = "WITH ids(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM ids WHERE n < 10000)";
    const columns = "'sub' || (n % 2) || '.' || ?1, n, 1, 'a@sub' || (n % 2) || '.' || ?1, 0";
    await news.sql(
      `${rows} INSERT INTO outbox (lane, id, size, pending, subscription) SELECT ${columns} FROM ids`,
      peer.domain,
    );
    await news.evict();
    expect(verdict(await subscribeFrom(peer, "reader", news))).toBe("429 OUTBOX_FULL");
  });

  it("is made once when its request is transferred twice", async () => {
    const [news, peer] = [await createAgent(), await Peer.create()];
    const message = await peer.sign({ to: news.address, type: "request", payload: { action: "subscribe" } });
    const answers = await Promise.all([transfer(message), transfer(message)]);
    await quiet();
    expect(answers.map(verdict).sort()).toEqual(["202", "409 REPLAY_DETECTED"]);
    expect(peer.taken.map(({ payload }) => payload.data.subscription_id)).toEqual([message.nonce]);
  });
});
