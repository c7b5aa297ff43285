/** The administrative routes that the ATP authors' client calls, in the shapes that it reads. */
import { z } from "zod";
import type { ArrivalStatus } from "../../../durable-objects/agent/inbox/status.ts";
import type { SentStatus } from "../../../durable-objects/agent/outbox/status.ts";
import type { CountName } from "../../../durable-objects/agent/quota/usage.ts";
import type { AgentView } from "../../../durable-objects/agent/view.ts";
import { agentAt, domainAt, type Env } from "../../../durable-objects/env.ts";
import { parseAddress } from "../../../src/atp/address.ts";
import { ATP_PATH } from "../../../src/atp/capabilities.ts";
import { MAX_ID_LENGTH } from "../../../src/atp/envelope.ts";
import { Refusal } from "../../../src/errors.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { toSeconds } from "../../../src/time.ts";
import { type AgentPage, agentPage, askEach } from "../admin/agent-walk.ts";
import { withDeviceMiss } from "../devices/misses.ts";
import { type Administrator, tenantFor } from "../http/callers.ts";
import { type Route, route } from "../http/route.ts";
import { isolateHealth } from "./load.ts";
import { reportRefusals } from "./refusal-counts.ts";

const scope = z.object({ domain: z.string().max(1024).optional(), cursor: z.string().max(500).optional() });

async function refusalsOf(env: Env, claim: string): Promise<[string, number][]> {
  await reportRefusals(env, claim);
  return Object.entries((await domainAt(env, claim).describe()).refusals);
}

function statistics(agents: AgentView[], refusals: [string, number][]): object {
  const sum = (of: (agent: AgentView) => number): number => agents.reduce((total, agent) => total + of(agent), 0);
  const count = (name: CountName): number => sum((agent) => agent.counts[name] ?? 0);
  const refused = (prefix: string): number =>
    refusals.reduce((total, [error, times]) => total + (error.startsWith(prefix) ? times : 0), 0);
  const received = sum((agent) => agent.mailbox.last_id);
  const [local, remote, bounced] = [count("delivered_local"), count("delivered_remote"), count("bounced")];
  return {
    messages: {
      received,
      submitted: count("submitted"),
      delivered_local: local,
      forwarded: remote,
      delivery_success: local + remote,
      delivery_failed: count("deferred"),
      bounced,
      expired: sum((agent) => agent.mailbox.expired),
    },
    queue: { queued: sum((agent) => agent.outbox.messages), delivered: local + remote, bounced },
    security: {
      ats_pass: received - count("ats_neutral"),
      ats_neutral: count("ats_neutral"),
      ats_fail: refused("ATS_"),
      atk_pass: received,
      atk_fail: refused("ATK_"),
      replay_blocked: count("replays"),
    },
  };
}

function seconds(time: string | undefined): number | null {
  return time === undefined ? null : toSeconds(Date.parse(time));
}

function inspectSent(from: string, sent: SentStatus): object {
  const trouble = sent.recipients.find(({ error }) => error);
  return {
    ...sent,
    from,
    to: sent.recipients[0]?.address,
    created_at: seconds(sent.created_at),
    updated_at: seconds(sent.recipients[0]?.ended_at ?? sent.created_at),
    retry_count: Math.max(0, sent.attempts - 1),
    next_retry_at: seconds(trouble?.next_attempt_at),
    error: trouble ? `${trouble.error}: ${trouble.detail}` : null,
  };
}

function inspectArrival(to: string, arrival: ArrivalStatus): object {
  const at = seconds(arrival.received_at);
  return {
    ...arrival,
    to,
    status: "delivered",
    created_at: at,
    updated_at: at,
    retry_count: 0,
    next_retry_at: null,
    error: null,
  };
}

async function oneAgent(env: Env, admin: Administrator, text: string): Promise<Pick<AgentPage, "items" | "next">> {
  const { name, domain, mailbox } = parseAddress(text, "agent");
  return { items: [{ claim: (await tenantFor(env, admin, domain)).claim, name, address: mailbox }], next: null };
}

const ADMIN_GET = { method: "GET", access: "administrator" } as const;

export const atpAdminRoutes: Route[] = [
  route(
    { ...ADMIN_GET, path: `${ATP_PATH}/agents`, summary: "List addresses", query: scope },
    async ({ env, caller, query }) => {
      const { items, next } = await agentPage(env, caller, query);
      return { agents: items.map(({ address }) => address), next };
    },
  ),

  route(
    { ...ADMIN_GET, path: `${ATP_PATH}/stats`, summary: "Totals over a page of agents", query: scope },
    async ({ env, caller, query }) => {
      const { items, tenants, next } = await agentPage(env, caller, query);
      const agents = await askEach(items, (agent) => agentAt(env, agent).describe({ kind: "tenant" }));
      const refusals = await askEach(tenants, ({ claim }) => refusalsOf(env, claim));
      return {
        domain: query.domain ?? (caller.role === "tenant" ? caller.domain : settingsOf(env).host),
        uptime: isolateHealth().uptime,
        ...statistics(agents, refusals.flat()),
        agents: agents.map(({ address }) => address),
        next,
      };
    },
  ),

  route(
    {
      ...ADMIN_GET,
      path: `${ATP_PATH}/inspect`,
      summary: "Find a message of the last three days by its nonce",
      query: scope.extend({ nonce: z.string().min(1).max(MAX_ID_LENGTH), agent: z.string().max(400).optional() }),
    },
    async ({ env, caller, query }) => {
      const page = query.agent ? await oneAgent(env, caller, query.agent) : await agentPage(env, caller, query);
      const traces = await askEach(page.items, async (agent) => ({
        ...agent,
        ...(await agentAt(env, agent).locate({ kind: "tenant" }, query.nonce)),
      }));
      for (const { address, sent } of traces) if (sent) return inspectSent(address, sent);
      for (const { arrival, ...agent } of traces) {
        if (arrival) return inspectArrival(agent.address, await withDeviceMiss(env, agent, arrival));
      }
      const more = page.next ? ` among the first ${page.items.length} agents. Name one with agent=` : "";
      throw new Refusal("NOT_FOUND", `No message of the last three days has that nonce${more}.`);
    },
  ),
];
