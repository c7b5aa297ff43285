import { freePort } from "../../support/process/ports.ts";
import { ATP, startProvider } from "../../support/process/provider.ts";
import { post, requestsPerSecond } from "../load.ts";
import {
  bearer,
  countArrivals,
  counted,
  createAgents,
  emptyOutbox,
  PAYLOAD,
  submitRate,
  times,
  UNLIMITED,
} from "../mail.ts";
import { referenceDraft, startReference } from "../reference-server.ts";
import { rateOf, type Scenario } from "../scenario.ts";

export const submit: Scenario = {
  title: "authenticated submits a second, delivered to a local mailbox",
  target: 25,

  async setUp() {
    const provider = await startProvider({ args: [UNLIMITED] });
    const [alice, bob] = await createAgents(provider, "alpha.test", 2);
    const port = await freePort();
    const reference = await startReference({ domain: "alpha.test", port, peers: {}, txt: {} }, ["alice", "bob"]);
    const [from, to] = reference.agents;
    const theirs = () => post(`${ATP}/message`, referenceDraft(from, to, PAYLOAD), from.authorization);
    return [
      counted(
        "Agentpost",
        4000,
        () => submitRate(provider, alice, 4000, () => bob),
        () => countArrivals(provider, [bob]),
      ),
      counted(
        "reference",
        100,
        () => requestsPerSecond(port, times(100, theirs), 202),
        () => reference.count([to]),
      ),
    ];
  },
};

const SUBSCRIBERS = 1000;

export const fanOut: Scenario = {
  title: `deliveries a second to ${SUBSCRIBERS} local agents`,
  target: 0.5,

  async setUp() {
    const provider = await startProvider({ args: [UNLIMITED] });
    const [news, alice, bob] = await createAgents(provider, "alpha.test", 3);
    const readers = await createAgents(provider, "beta.test", SUBSCRIBERS);
    const request = { to: news.address, type: "request", payload: { action: "subscribe" } };
    await requestsPerSecond(
      provider.port,
      readers.map((reader) => post(`${ATP}/message?wait=60`, request, bearer(reader))),
      200,
    );
    let published = 0;
    const publish = () =>
      rateOf(SUBSCRIBERS, async () => {
        await provider.call("POST", "/v1/events", news.token, { event_type: "news", data: PAYLOAD });
        published++;
        // The last subscription is the last to be queued, so after it the outbox only empties.
        const last = `/v1/subscriptions?cursor=${SUBSCRIBERS - 1}`;
        do await emptyOutbox(provider, news);
        while ((await provider.call("GET", last, news.token)).subscriptions[0].sequence_number < published);
        await emptyOutbox(provider, news);
      });
    const others = await createAgents(provider, "gamma.test", SUBSCRIBERS);
    return [
      counted("one event", SUBSCRIBERS, publish, async () => (await countArrivals(provider, readers)) - SUBSCRIBERS),
      counted(
        "a send each",
        SUBSCRIBERS,
        () => submitRate(provider, alice, SUBSCRIBERS, (n) => others[n]),
        () => countArrivals(provider, others),
      ),
      counted(
        "sends to one",
        SUBSCRIBERS,
        () => submitRate(provider, alice, SUBSCRIBERS, () => bob),
        () => countArrivals(provider, [bob]),
      ),
    ];
  },
};
