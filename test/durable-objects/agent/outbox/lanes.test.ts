import { beforeEach, describe, expect, test } from "vitest";
import { alice, bounces, cast, peer, statusOf } from "../../../support/workerd/cast.ts";
import { limits } from "../../../support/workerd/cloudflare/breaches.ts";
import {
  clock,
  createAgent,
  dns,
  hosts,
  MINUTE,
  numbers,
  numbersIn,
  Peer,
  pass,
  quiet,
  reply,
  SECOND,
  silence,
  transfer,
  unique,
  until,
  verdict,
} from "../../../support/workerd/index.ts";

cast("alice", "peer");

describe("no shared fate", () => {
  test("ten peers that never answer time out, and delay no other", async () => {
    // As under `agentpost serve`. cloudflare/long-work.test.ts has what Cloudflare's six connections make of it.
    limits.connections = Number.POSITIVE_INFINITY;
    let timeIsUp = false;
    clock.shorten = (delay) => (delay >= 5 * SECOND ? () => timeIsUp : delay);
    const nonces = [];
    for (const _ of numbers(10)) {
      const mute = await Peer.create();
      hosts.set(mute.host, silence);
      nonces.push((await alice.submit({ to: mute.at("x"), payload: {} })).body.nonce);
    }
    const { nonce } = (await alice.submit({ to: peer.at("bob"), payload: {} })).body;
    await expect.poll(() => statusOf(nonce), { timeout: 10_000 }).toBe("delivered");
    expect(await alice.sent(nonces[0])).toMatchObject({ status: "queued", attempts: 0 });
    clock.shorten = (delay) => delay;
    timeIsUp = true;
    await quiet();
    expect((await alice.sent(nonces[0])).recipients[0].detail).toMatch(/no answer within/);
  });

  describe("while strangers' servers sit on the confirmations of their subscriptions", () => {
    let open: string[];
    let speaks: boolean;

    async function tarpit(domain) {
      const stranger = await Peer.create({ domain });
      stranger.answer = () => open.push(domain) && until(() => speaks).then(() => undefined);
      await transfer(await stranger.sign({ to: alice.address, type: "request", payload: { action: "subscribe" } }));
    }

    beforeEach(() => {
      [open, speaks] = [[], false];
      limits.connections = Number.POSITIVE_INFINITY;
      clock.shorten = (delay) => (delay < SECOND ? 0 : delay);
    });

    async function finish(count) {
      speaks = true;
      await quiet();
      expect(open).toHaveLength(count);
    }

    test("one domain's subdomains hold three slots, and another outsider gets its answer", async () => {
      for (const n of numbers(30)) await tarpit(`s${n}.tarpit.org`);
      await transfer(await peer.sign({ to: alice.address, type: "request", payload: { action: "subscribe" } }));
      await until(() => peer.taken.length === 1 && open.length >= 3);
      expect(open).toHaveLength(3);
      await finish(30);
    });

    test("many domains leave slots for the agent's own mail, also in a lane that waited for an outsider", async () => {
      for (const _ of numbers(30)) await tarpit(`${unique("tarpit")}.org`);
      await until(() => open.length >= 18);
      await transfer(await peer.sign({ to: alice.address, type: "request", payload: { action: "subscribe" } }));
      await alice.submit({ to: peer.at("bob"), payload: {} });
      await until(() => peer.taken.length === 2);
      expect(open).toHaveLength(18);
      await finish(30);
    });

    test("and the agent's own mail holds the other slots, mail to a colleague goes at once", async () => {
      const colleague = await alice.tenant.agent();
      for (const _ of numbers(18)) await tarpit(`${unique("tarpit")}.org`);
      await until(() => open.length >= 18);
      for (const _ of numbers(6)) {
        const slow = await Peer.create();
        slow.answer = () => open.push(slow.domain) && until(() => speaks).then(() => undefined);
        await alice.submit({ to: slow.at("x"), payload: {} });
      }
      await until(() => open.length >= 24);
      await alice.submit({ to: colleague.address, payload: {} });
      await until(async () => (await colleague.inbox()).length === 1);
      expect(open).toHaveLength(24);
      await finish(24);
    });
  });

  test("a dead peer fills only its own lane", async () => {
    await alice.change({ limits: { lane_messages: 3 } });
    peer.stop();
    await alice.sendNumbered(peer.at("bob"), 3);
    const refused = await alice.submit({ to: peer.at("bob"), payload: {} });
    expect([verdict(refused), refused.headers.get("Retry-After")]).toEqual(["429 OUTBOX_FULL", "10"]);
    expect(await statusOf(await alice.send((await Peer.create()).at("bob")))).toBe("delivered");
  });

  test("a full mailbox holds back its own mail, in order, and not its neighbour's", async () => {
    const bob = await createAgent("bob");
    const carol = await bob.tenant.agent("carol");
    await bob.change({ limits: { mailbox_messages: 2 } });
    await alice.sendNumbered(bob, 4);
    await alice.send(carol, { n: 10 });
    await alice.send(carol, { n: 11 }, { cc: [bob.address] });
    await alice.send(carol, { n: 12 });
    expect([numbersIn(await bob.inbox()), numbersIn(await carol.inbox())]).toEqual([
      [0, 1],
      [10, 11, 12],
    ]);
    await bob.change({ limits: {} });
    await pass(2 * SECOND, alice);
    expect([numbersIn(await bob.inbox()), numbersIn(await carol.inbox())]).toEqual([
      [0, 1, 2, 3, 11],
      [10, 11, 12],
    ]);
  });
});

describe("one recipient's trouble at a peer", () => {
  const refuseBob = (status) => (message) =>
    message.to === peer.at("bob") && !peer.posts.at(-1).headers["atp-recipients"].includes("@")
      ? reply(status, { recipients: status === 429 ? [{ address: peer.at("bob"), status }] : undefined })
      : undefined;

  test.each([
    [["scope"], [1, 2]],
    [[], []],
  ])("lets a copy go to a neighbour only if the peer has %j", async (capabilities, early) => {
    Object.assign(peer, { capabilities, answer: refuseBob(429) });
    await alice.send(peer.at("bob"), { n: 0 });
    await alice.send(peer.at("bob"), { n: 1 }, { cc: [peer.at("carol")] });
    await alice.send(peer.at("carol"), { n: 2 });
    await pass(MINUTE, alice);
    expect(numbersIn(peer.taken)).toEqual(early);
    peer.answer = () => undefined;
    await pass(2 * MINUTE, alice);
    expect(numbersIn(peer.taken)).toEqual(early.length > 0 ? [1, 2, 0, 1] : [0, 1, 2]);
  });

  test("does not hold back the others when the peer only ever says 500", async () => {
    peer.answer = refuseBob(500);
    await alice.send(peer.at("bob"));
    await alice.sendNumbered(peer.at("carol"), 20);
    await pass(3 * SECOND, alice);
    expect(numbersIn(peer.taken)).toEqual(numbers(20));
  });
});

describe("copies", () => {
  test("go once to each domain, and one that the peer does not report on is unconfirmed", async () => {
    const [other, carol] = [await Peer.create(), await createAgent("carol")];
    const gone = { address: other.at("gone"), status: 404, error: "UNKNOWN_RECIPIENT" };
    other.answer = () => reply(202, { recipients: [{ address: other.at("dave"), status: 202 }, gone] });
    const cc = [peer.at("erin"), other.at("dave"), other.at("gone"), carol.address];
    const { status, recipients } = await alice.sent(await alice.send(peer.at("bob"), {}, { cc }));
    expect([peer.taken, other.taken]).toEqual([await carol.inbox(), await carol.inbox()]);
    expect(other.posts[0].headers["atp-recipients"]).toBe(other.domain);
    expect(recipients.map((one) => one.status)).toEqual([
      "delivered",
      "unconfirmed",
      "delivered",
      "bounced",
      "delivered",
    ]);
    expect([status, (await bounces()).map(({ recipient }) => recipient)]).toEqual(["bounced", [other.at("gone")]]);
  });

  test("do not overtake earlier mail when two domains share a provider", async () => {
    const second = `${unique("second")}.example.org`;
    dns.add(`_atp.${second}`, "SVCB", `1 ${peer.host}. port=443`);
    peer.answer = () => (peer.offered.length === 1 ? reply(503) : undefined);
    await alice.send(`carol@${second}`, { n: 0 });
    await alice.send(peer.at("bob"), { n: 1 }, { cc: [`carol@${second}`] });
    expect(peer.taken).toEqual([]);
    await pass(10 * SECOND, alice);
    expect(numbersIn(peer.taken)).toEqual([0, 1, 1]);
  });

  test("to a dead domain do not hold back the others", async () => {
    const dead = await Peer.create();
    dead.stop();
    await alice.send(dead.at("x"));
    const nonce = await alice.send(peer.at("bob"), {}, { cc: [dead.at("x")] });
    expect((await alice.sent(nonce)).recipients.map(({ status }) => status)).toEqual(["delivered", "queued"]);
  });
});
