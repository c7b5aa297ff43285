import { runDurableObjectAlarm } from "cloudflare:test";
import { describe, expect, it } from "vitest";
import {
  call,
  clock,
  createAgent,
  eventsIn,
  MINUTE,
  numbers,
  Peer,
  pass,
  publish,
  quiet,
  request,
  SECOND,
  sequenceIn,
  subscribe,
  subscribeFrom,
  subscriptionsOf,
  until,
  verdict,
} from "../../../../support/workerd/index.ts";
import { from } from "../../../../support/workerd/limits.ts";

const kilobytes = (count) => ({ x: "x".repeat(count * 1000) });
const post = (news, data = {}) =>
  request("POST", "/v1/events", { token: news.token, body: { event_type: "news", data } });
const waiting = async (news) => (await news.sql("SELECT 1 FROM publications")).length;
const endsAt = (peer) => eventsIn(peer.taken).filter(({ event_type }) => event_type === "subscription_ended");

async function fillShare(peer, agent) {
  for (const size of [20, 2, 0]) while ((await from(peer, agent, kilobytes(size))).status === 202);
}

/** The only subscriber. Its server takes as many events as `allowed` says, and sits on the next. */
async function slowSubscriber() {
  const [news, peer] = [await createAgent(undefined, { outbox_messages: 2 }), await Peer.create()];
  await subscribeFrom(peer, "reader", news);
  const server = { allowed: 0 };
  peer.answer = () => until(() => eventsIn(peer.taken).length < server.allowed).then(() => undefined);
  return { news, peer, server };
}

/** Unlike `pass`, it does not wait for rounds to end. */
async function after(time, news) {
  clock.advance(time);
  await runDurableObjectAlarm(news.stub());
}

describe("the only subscriber", () => {
  it("loses its subscription when other mail keeps its share full, and the publisher has its room back", async () => {
    const [news, peer] = [await createAgent("news", { storage_bytes: 500_000 }), await Peer.create()];
    const idle = await news.tenant.agent();
    await subscribeFrom(peer, "reader", news);
    await fillShare(peer, idle);
    while ((await post(news, kilobytes(20))).status === 202);
    await pass(12 * SECOND, news);
    expect(verdict(await news.submit({ to: idle.address, payload: kilobytes(20) }))).toBe("202");
    expect(verdict(await post(news, kilobytes(20)))).toBe("202");
    expect(eventsIn(peer.taken)).toMatchObject([{ sequence_number: 1, data: { reason: "backlog_full" } }]);
  });

  it("keeps its subscription when its share is full only for a moment", async () => {
    const [news, peer] = [await createAgent("news", { storage_bytes: 500_000 }), await Peer.create()];
    const reader = await news.tenant.agent();
    await subscribeFrom(peer, "reader", news);
    await fillShare(peer, reader);
    await publish(news, kilobytes(20));
    await pass(3 * SECOND, news);
    expect(await waiting(news)).toBe(1);
    await reader.ack((await reader.read()).last_id);
    await pass(MINUTE, news, reader);
    expect(eventsIn(peer.taken)).toMatchObject([{ event_type: "news", sequence_number: 1 }]);
  });

  it("is named when it holds the publisher up, and loses its subscription if it takes nothing for 10 s", async () => {
    const { news, peer, server } = await slowSubscriber();
    for (const _ of numbers(2)) await post(news);
    for (const _ of numbers(32)) await post(news, kilobytes(1030));
    expect((await post(news, kilobytes(1030))).body).toMatchObject({ error: "OUTBOX_FULL", share: peer.domain });
    await after(11 * SECOND, news);
    await until(async () => (await waiting(news)) === 0);
    expect(verdict(await post(news, kilobytes(1030)))).toBe("202");
    server.allowed = Number.POSITIVE_INFINITY;
    await pass(MINUTE, news);
    expect(endsAt(peer)).toMatchObject([{ sequence_number: 3, data: { reason: "backlog_full", discarded: 2 } }]);
  });

  it.each([
    ["keeps its subscription through 24 s", 3, 0],
    ["loses its subscription after 48 s", 6, 1],
  ])("%s of taking an event every 8 s", async (_what, steps, ends) => {
    const { news, peer, server } = await slowSubscriber();
    for (const _ of numbers(10)) await post(news);
    for (const step of numbers(steps)) {
      await after(8 * SECOND, news);
      server.allowed++;
      await until(async () => (await waiting(news)) < 8 - step);
    }
    server.allowed = Number.POSITIVE_INFINITY;
    await quiet();
    await pass(MINUTE, news);
    expect(endsAt(peer)).toHaveLength(ends);
    expect(await subscriptionsOf(news)).toHaveLength(1 - ends);
  });

  it("gets a burst as fast as it takes it, with no wait for the alarm", async () => {
    const { news, peer, server } = await slowSubscriber();
    for (const _ of numbers(30)) await post(news);
    expect(await waiting(news)).toBe(28);
    server.allowed = Number.POSITIVE_INFINITY;
    await until(() => eventsIn(peer.taken).length === 30);
    expect(sequenceIn(peer.taken)).toEqual(numbers(30).map((n) => n + 1));
  });
});

it("an event waits once for all the subscribers whose shares are full of other mail", async () => {
  const news = await createAgent("news", { storage_bytes: 500_000 });
  const [idle, reader] = [await news.tenant.agent(), await news.tenant.agent()];
  const peers = await Promise.all(numbers(3).map(() => Peer.create()));
  for (const peer of peers) await subscribeFrom(peer, "reader", news);
  await subscribe(reader, news);
  for (const peer of peers) await fillShare(peer, idle);
  await call("POST", "/v1/events", news.token, { event_type: "news", data: kilobytes(20) });
  await pass(12 * SECOND, news);
  expect(sequenceIn(await reader.inbox())).toEqual([1]);
  expect(peers.flatMap(endsAt)).toHaveLength(3);
});
