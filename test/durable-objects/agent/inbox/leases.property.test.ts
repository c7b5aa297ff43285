/** Random calls on a real mailbox, against a model that keeps one record for each message. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { call, clock, createAgent, HOUR, pass, SECOND } from "../../../support/workerd/index.ts";

const MOST = 2;
const pick = fc.nat(999);
const step = fc.oneof(
  {
    weight: 2,
    arbitrary: fc.record({ do: fc.constant("send"), from: fc.nat(1), count: fc.integer({ min: 1, max: 20 }) }),
  },
  {
    weight: 4,
    arbitrary: fc.record({ do: fc.constant("lease"), limit: fc.integer({ min: 1, max: 12 }), bySender: fc.boolean() }),
  },
  {
    weight: 4,
    arbitrary: fc.record({ do: fc.constantFrom("ack", "release", "extend"), picks: fc.array(pick, { maxLength: 6 }) }),
  },
  fc.record({ do: fc.constant("ackIds"), picks: fc.array(pick, { maxLength: 20 }) }),
  fc.record({ do: fc.constantFrom("through", "retry", "wait", "sweep", "evict"), pick }),
);

class Model {
  mail = [];
  receipts = [];
  /** Few enough that no unread mail expires. */
  sweeps = 0;

  get unread() {
    return this.mail.filter(({ state }) => state === "unread");
  }

  get dead() {
    return this.mail.filter(({ state }) => state === "dead");
  }

  add(from) {
    this.mail.push({ id: this.mail.length + 1, from, state: "unread", deliveries: 0, until: 0 });
  }

  lease(limit, bySender) {
    const isOut = ({ until }) => until > clock.now();
    const given = [];
    for (const message of this.unread) {
      if (given.length === limit) break;
      if (isOut(message) || (bySender && this.unread.some((other) => isOut(other) && other.from === message.from)))
        continue;
      if (message.deliveries === MOST) message.state = "dead";
      else given.push(Object.assign(message, { deliveries: message.deliveries + 1, until: clock.now() + 30 * SECOND }));
    }
    return given;
  }

  acknowledge(messages) {
    for (const message of messages) if (message.state === "unread") message.state = "acknowledged";
  }
}

const among = (items, picks) => (items.length > 0 ? [...new Set(picks.map((n) => items[n % items.length]))] : []);
const ids = (messages) => messages.map(({ id }) => id);

async function update({ model, bob }, { do: action, picks }) {
  const chosen = among(model.receipts.slice(-15), picks);
  const live = chosen
    .filter(({ id, receipt }) => model.mail[id - 1].receipt === receipt)
    .map(({ id }) => model.mail[id - 1]);
  await bob.update(action, chosen);
  if (action === "ack") return model.acknowledge(live);
  for (const message of live.filter(({ returned }) => !returned))
    Object.assign(message, action === "extend" ? { until: clock.now() + 30 * SECOND } : { until: 0, returned: true });
}

const ACTIONS = {
  async send({ model, bob, senders }, { from, count }) {
    await senders[from].sendNumbered(bob, count);
    for (let n = 0; n < count; n++) model.add(from);
  },
  async lease({ model, bob }, { limit, bySender }) {
    const leased = await bob.lease({ limit, max_deliveries: MOST, order: bySender ? "sender" : "none" });
    expect(leased).toMatchObject(model.lease(limit, bySender).map(({ id, deliveries }) => ({ id, deliveries })));
    for (const { id, receipt } of leased) Object.assign(model.mail[id - 1], { receipt, returned: false });
    model.receipts.push(...leased);
  },
  ack: update,
  release: update,
  extend: update,
  async ackIds({ model, bob }, { picks }) {
    await call("POST", "/v1/ack", bob.token, { ids: ids(among(model.mail, picks)) });
    model.acknowledge(among(model.mail, picks));
  },
  async through({ model, bob }, { pick }) {
    const through = pick % (1 + (model.mail.length >> 1));
    await bob.ack(through);
    model.acknowledge(model.mail.slice(0, through));
  },
  async retry({ model, bob }, { pick }) {
    for (const message of among(model.dead, [pick])) {
      await call("POST", `/v1/dead-letters/${message.id}/retry`, bob.token);
      message.state = "acknowledged";
      model.add(message.from);
    }
  },
  wait: (_world, { pick }) => clock.advance((pick % 40) * SECOND),
  sweep: ({ model, bob }) => ++model.sweeps < 3 && pass(74 * HOUR, bob),
  evict: ({ bob }) => bob.evict(),
};

test("leases, acknowledgements and dead letters agree with a plain model", async () => {
  const property = fc.asyncProperty(fc.array(step, { minLength: 50, maxLength: 60 }), async (steps) => {
    const bob = await createAgent("bob");
    const world = { bob, senders: [bob, await bob.tenant.agent()], model: new Model() };
    for (const step of steps) {
      await ACTIONS[step.do](world, step);
      const [{ unread, dead }, view] = [world.model, await bob.describe()];
      expect([ids((await bob.read("limit=1000")).meta), view.mailbox.unread]).toEqual([ids(unread), unread.length]);
      expect([ids(await bob.deadLetters()), view.dead_letters.messages]).toEqual([ids(dead), dead.length]);
    }
  });
  await fc.assert(property, { seed: 8808, numRuns: 4, endOnFailure: true });
}, 600_000);
