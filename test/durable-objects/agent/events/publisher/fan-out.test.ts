import { describe, expect, it } from "vitest";
import {
  call,
  clock,
  createAgent,
  eventsIn,
  HOUR,
  MINUTE,
  numbers,
  Peer,
  pass,
  publish,
  quiet,
  SECOND,
  sequenceIn,
  subscribe,
  subscribeFrom,
  subscriptionsOf,
  transferBatch,
  until,
  verdict,
} from "../../../../support/workerd/index.ts";

async function crowd(news, count) {
  const peer = await Peer.create({ capabilities: ["batch"] });
  const asking = (n) =>
    peer.sign({ from: peer.at(`r${n}`), to: news.address, type: "request", payload: { action: "subscribe" } });
  for (let at = 0; at < count; at += 50) await transferBatch(await Promise.all(numbers(50).map((n) => asking(at + n))));
  await quiet();
  return peer;
}

function sequencesBy(messages) {
  const bySubscriber = Object.groupBy(
    messages.filter(({ type }) => type === "event"),
    ({ to }) => to,
  );
  return Object.values(bySubscriber).map(sequenceIn);
}

describe("the fan-out", () => {
  it("reaches every subscriber once and in order, across pages", async () => {
    const news = await createAgent();
    const peer = await crowd(news, 250);
    await Promise.all(
      numbers(3).map((n) => call("POST", "/v1/events", news.token, { event_type: "news", data: { n } })),
    );
    await quiet();
    expect(sequencesBy(peer.taken)).toEqual(Array(250).fill([1, 2, 3]));
  });

  it("resumes where it stopped, after a failed write and the loss of the object", async () => {
    const news = await createAgent();
    const peer = await crowd(news, 250);
    await news.sql(
      "CREATE TRIGGER broken BEFORE UPDATE ON subscriptions WHEN new.id = 150 BEGIN SELECT RAISE(FAIL, 'disk'); END",
    );
    await publish(news, {});
    expect(eventsIn(peer.taken)).toHaveLength(100);
    await news.sql("DROP TRIGGER broken");
    await news.evict();
    await pass(10 * SECOND, news);
    expect(sequencesBy(peer.taken)).toEqual(Array(250).fill([1]));
  });

  it("is not held up by a subscriber whose server says nothing", async () => {
    const [news, reader, slow] = [await createAgent(), await createAgent(), await Peer.create()];
    await subscribeFrom(slow, "reader", news);
    await subscribe(reader, news);
    let speaks = false;
    slow.answer = () => until(() => speaks).then(() => undefined);
    for (const n of numbers(5)) await call("POST", "/v1/events", news.token, { event_type: "news", data: { n } });
    await until(async () => sequenceIn(await reader.inbox()).length === 5);
    expect(eventsIn(slow.taken)).toEqual([]);
    speaks = true;
    await quiet();
    expect(sequenceIn(slow.taken)).toEqual([1, 2, 3, 4, 5]);
  });

  it("ends a subscription whose backlog is full, delivers that backlog and then a notice, and spares other mail", async () => {
    const [news, reader, peer] = [
      await createAgent(undefined, { backlog_messages: 3, lane_messages: 1 }),
      await createAgent(),
      await Peer.create(),
    ];
    await subscribeFrom(peer, "reader", news);
    await subscribe(reader, news);
    peer.stop();
    for (const n of numbers(5)) await publish(news, { n });
    expect(verdict(await news.submit({ to: peer.at("friend"), payload: {} }))).toBe("202");
    await pass(SECOND, news);
    expect((await subscriptionsOf(news)).map(({ subscriber }) => subscriber)).toEqual([reader.address]);
    peer.start();
    await pass(10 * MINUTE, news);
    expect(sequenceIn(peer.taken)).toEqual([1, 2, 3, 4]);
    expect(eventsIn(peer.taken).at(-1)).toMatchObject({
      event_type: "subscription_ended",
      data: { reason: "backlog_full", discarded: 0 },
    });
    expect(sequenceIn(await reader.inbox())).toEqual([1, 2, 3, 4, 5]);
  });

  it("drops a dead subscriber's backlog, and says so, when all backlogs together are full", async () => {
    const [news, reader, peer] = [
      await createAgent(undefined, { outbox_messages: 4 }),
      await createAgent(),
      await Peer.create(),
    ];
    await subscribeFrom(peer, "reader", news);
    await subscribe(reader, news);
    peer.stop();
    for (const n of numbers(6)) await publish(news, { n });
    expect(sequenceIn(await reader.inbox())).toEqual([1, 2, 3, 4, 5, 6]);
    peer.start();
    await pass(HOUR / 2, news);
    expect(eventsIn(peer.taken)).toMatchObject([
      { sequence_number: 4, data: { reason: "backlog_full", discarded: 3 } },
    ]);
    await news.evict();
    expect((await news.describe()).outbox).toEqual({ messages: 0, bytes: 0 });
  });

  it("drops the backlogs of a server that is only slow, once they have kept another domain waiting", async () => {
    const [news, reader, slow] = [
      await createAgent(undefined, { outbox_messages: 6 }),
      await createAgent(),
      await Peer.create(),
    ];
    for (const name of ["one", "other"]) await subscribeFrom(slow, name, news);
    await subscribe(reader, news);
    let speaks = false;
    slow.answer = () => until(() => speaks).then(() => undefined);
    const post = (n) => call("POST", "/v1/events", news.token, { event_type: "news", data: { n } });
    const arrives = (count) => until(async () => sequenceIn(await reader.inbox()).length === count);
    for (const n of [1, 2]) await post(n).then(() => arrives(n));
    await post(3);
    expect(await subscriptionsOf(news)).toHaveLength(3);
    clock.advance(11 * SECOND);
    await post(4);
    await arrives(4);
    speaks = true;
    await pass(MINUTE, news);
    const ends = eventsIn(slow.taken).filter(({ event_type }) => event_type === "subscription_ended");
    expect(ends).toMatchObject(Array(2).fill({ data: { reason: "backlog_full", discarded: 2 } }));
  });

  it("waits for a subscriber whose mailbox is full, and loses nothing", async () => {
    const [news, reader] = [await createAgent(), await createAgent(undefined, { mailbox_messages: 3 })];
    await subscribe(reader, news);
    for (const n of numbers(4)) await publish(news, { n });
    expect((await subscriptionsOf(news))[0].backlog).toBe(2);
    await reader.ack(3);
    await pass(MINUTE, news);
    expect(sequenceIn((await reader.read("after_id=0")).messages)).toEqual([1, 2, 3, 4]);
  });

  it("is not held up by confirmations that a stranger's server does not take", async () => {
    const [news, reader, peer] = [
      await createAgent(undefined, { outbox_messages: 4 }),
      await createAgent(),
      await Peer.create(),
    ];
    await subscribe(reader, news);
    peer.stop();
    for (const _ of numbers(4)) await subscribeFrom(peer, "stranger", news, { action: "unsubscribe" });
    await publish(news, {});
    expect(sequenceIn(await reader.inbox())).toEqual([1]);
  });
});
