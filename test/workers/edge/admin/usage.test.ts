import { env } from "cloudflare:workers";
import { beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { alice, cast, tenant } from "../../../support/workerd/cast.ts";
import {
  call,
  clock,
  DAY,
  HOUR,
  MINUTE,
  OPERATOR,
  objectNamed,
  open,
  Peer,
  pass,
  SECOND,
  transfer,
} from "../../../support/workerd/index.ts";
import { meterRows } from "../../../support/workerd/rows.ts";

cast("alice");
let bob;
beforeEach(async () => {
  bob = await tenant.agent("bob");
});

const usage = (period = "day") => call("GET", `${tenant.path}/usage?period=${period}`, tenant.token);
const settle = (time = 2 * MINUTE) => pass(time, alice, bob, tenant);

describe("usage", () => {
  test("puts traffic in the step in which it happened, and survives eviction", async () => {
    await alice.sendNumbered(bob, 3);
    await settle(HOUR);
    await Promise.all([alice.evict(), bob.evict(), tenant.evict()]);
    await alice.send(bob);
    await alice.send(`nobody@${tenant.domain}`);
    await settle();
    const { series, totals, quotas } = await usage();
    expect(series).toHaveLength(24);
    expect(series.slice(-3).map(({ submitted }) => submitted)).toEqual([0, 3, 2]);
    expect(totals).toEqual({ submitted: 5, received: 5, delivered: 4, deferred: 0, bounced: 1, refused: 0 });
    expect(quotas[0]).toEqual({ name: "agents", used: 2, limit: 10_000 });
  });

  test("counts refusals by their code, at the edge and in the agent", async () => {
    const peer = await Peer.create();
    await bob.change({ policy: { block: [peer.domain] } });
    await transfer(await peer.sign({ to: bob.address }));
    await transfer({ ...(await peer.sign({ to: bob.address })), payload: {} });
    await settle();
    expect((await usage()).refusals).toEqual({ SENDER_BLOCKED: 1, ATK_SIGNATURE_INVALID: 1 });
  });

  test("keeps a month of steps, and the totals for ever", async () => {
    for (const _ of [1, 2, 3]) {
      await alice.send(bob);
      await settle();
      clock.advance(32 * DAY);
    }
    await alice.send(bob);
    await settle();
    expect((await usage("month")).totals.submitted).toBe(1);
    expect(await tenant.sql("SELECT start FROM usage")).toHaveLength(2);
    const { domains } = await call("GET", "/v1/usage?limit=1000", OPERATOR);
    expect(domains.find(({ claim }) => claim === tenant.claim).totals.submitted).toBe(4);
  });

  test("leaves a local message within 12 rows for its whole life, at one a second", async () => {
    await settle();
    const rows = await meterRows([alice, bob, tenant, objectNamed("DIRECTORY", "directory")]);
    const count = 60;
    for (let id = 1; id <= count; id++) {
      await alice.send(bob);
      await bob.ack(id);
      await settle(SECOND);
    }
    await settle(5 * DAY);
    expect(await bob.sql("SELECT 1 FROM mailbox UNION ALL SELECT 1 FROM nonces")).toEqual([]);
    expect(rows() / count).toBeGreaterThan(10);
    expect(rows() / count).toBeLessThanOrEqual(12);
  }, 120_000);
});

describe("/metrics", () => {
  const scrape = async (token = OPERATOR) => {
    const response = await open("GET", "/metrics", { token });
    return { status: response.status, lines: (await response.text()).trimEnd().split("\n") };
  };

  test("gives each domain's counters and gauges, and calls no agent or tenant for them", async () => {
    const peer = await Peer.create();
    peer.stop();
    await alice.send(bob);
    await alice.send(peer.at("x"));
    await settle();
    const spies = [env.AGENT, env.DOMAIN].map((namespace) => vi.spyOn(namespace, "getByName"));
    onTestFinished(() => vi.restoreAllMocks());
    const { lines } = await scrape();
    for (const spy of spies) expect(spy).not.toHaveBeenCalled();
    await usage();
    expect(spies[1]).toHaveBeenCalled();
    const labels = `domain="${tenant.domain}",claim="${tenant.claim}"`;
    expect(lines).toContain(`agentpost_messages_total{${labels},event="submitted"} 2`);
    expect(lines).toContain(`agentpost_queued_messages{${labels}} 1`);
    expect(lines).toContain(`agentpost_agents{${labels}} 2`);
    for (const line of lines) expect(line).toMatch(/^(# (HELP|TYPE) \w+ .+|\w+\{(\w+="[^"]+",?)+\} \d+)$/);
  });

  test("opens to the metrics token, which opens nothing else", async () => {
    const token = env.AGENTPOST_METRICS_TOKEN;
    expect((await scrape(token)).status).toBe(200);
    expect((await scrape(tenant.token)).status).toBe(403);
    expect((await scrape("wrong")).status).toBe(401);
    expect((await open("GET", "/v1/usage", { token })).status).toBe(401);
  });
});
