/** Whether leasing slows down with the mail that is unread, or out with other workers. */
import assert from "node:assert/strict";
import { startProvider } from "../../support/process/provider.ts";
import { bearer, createAgents, emptyOutbox, submitMany, times, UNLIMITED, viewOf } from "../mail.ts";
import { type Contender, rateOf, type Scenario } from "../scenario.ts";

const PER_ROUND = 1000;

async function among(unread: number, leased: number): Promise<Contender> {
  const provider = await startProvider({ args: [UNLIMITED] });
  const [from, to] = await createAgents(provider, "alpha.test", 2);
  const fill = async (count: number) => {
    await submitMany(provider, from, to.address, count);
    await emptyOutbox(provider, from);
  };
  for (let sent = 0; sent < unread; sent += 10_000) await fill(10_000);
  for (const worker of times(leased / 10, (n) => `worker${n}`))
    await provider.call("POST", "/v1/leases", to.token, { limit: 10, seconds: 3600, worker });
  const call = async (path: string, body: object) =>
    (
      await fetch(provider.url + path, {
        method: "POST",
        headers: { Authorization: bearer(to) },
        body: JSON.stringify(body),
      })
    ).json();
  const work = async () => {
    const { messages } = await call("/v1/leases", {});
    assert.deepEqual((await call("/v1/ack", { receipts: [messages[0].receipt] })).stale, []);
  };
  return {
    name: unread.toLocaleString("en"),
    async measure() {
      const lane = async () => {
        for (let n = 0; n < PER_ROUND / 8; n++) await work();
      };
      const rate = await rateOf(PER_ROUND, () => Promise.all(times(8, lane)));
      await fill(PER_ROUND);
      return rate;
    },
    async verify() {
      const view = await viewOf(provider, to);
      assert.deepEqual([view.mailbox.unread, view.leased], [unread, leased]);
    },
  };
}

export const leases: Scenario = {
  title: "single messages leased and acknowledged a second, by how many are unread, of which a hundredth are leased",
  target: 1 / 1.25,
  setUp: async () => [await among(100_000, 1000), await among(10_000, 100)],
};
