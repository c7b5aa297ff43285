import { z } from "zod";
import { agentAt, domainAt } from "../../../durable-objects/env.ts";
import { parseAgentName } from "../../../src/atp/address.ts";
import { AGENT_LIMITS } from "../../../src/provider/limits.ts";
import type { AgentCaller, TenantCaller } from "../http/callers.ts";
import { type Route, route } from "../http/route.ts";
import { limitsAmong, newToken, paging, password, senderPolicy } from "../http/schemas.ts";
import { agentAccessLeft } from "./access.ts";
import { DOMAIN_PATH } from "./domain-routes.ts";

export const AGENT_PATH = `${DOMAIN_PATH}/agents/:name`;

const AGENTS = { path: `${DOMAIN_PATH}/agents`, access: "tenant" } as const;
const AGENT = { path: AGENT_PATH, access: "tenant" } as const;
const TOKENS = { path: `${AGENT_PATH}/tokens`, access: "tenant" } as const;

/** The agent in the path, as its tenant acts on it. */
export function namedAgent({ caller, param }: { caller: TenantCaller; param(name: string): string }): AgentCaller {
  return { claim: caller.claim, name: parseAgentName(param("name")), credential: { kind: "tenant" } };
}

const changes = z.strictObject({
  status: z.enum(["active", "suspended"]).optional(),
  password: password.nullable().optional(),
  policy: senderPolicy.optional(),
  limits: limitsAmong(AGENT_LIMITS).optional(),
});

export const agentRoutes: Route[] = [
  route(
    {
      ...AGENTS,
      method: "POST",
      summary: "Create an agent",
      body: z.strictObject({ name: z.string().max(400), password: password.optional() }),
      status: 201,
    },
    ({ env, caller, body }) => domainAt(env, caller.claim).createAgent(parseAgentName(body.name), body.password),
  ),

  route(
    { ...AGENTS, method: "GET", summary: "List a domain's agents", query: paging },
    async ({ env, caller, query }) => {
      const { items, next } = await domainAt(env, caller.claim).listAgents(query);
      return { agents: items.map((agent) => ({ address: `${agent.name}@${caller.domain}`, ...agent })), next };
    },
  ),

  route({ ...AGENT, method: "GET", summary: "An agent's settings and usage" }, (call) =>
    agentAt(call.env, namedAgent(call)).describe({ kind: "tenant" }),
  ),

  route({ ...AGENT, method: "PATCH", summary: "Change or suspend an agent", body: changes }, async (call) => {
    const agent = namedAgent(call);
    const view = await domainAt(call.env, agent.claim).updateAgent(agent.name, call.body);
    return call.body.password === undefined ? view : { ...view, access: await agentAccessLeft(call.env, agent) };
  }),

  route({ ...AGENT, method: "DELETE", summary: "Delete an agent with its mail" }, async (call) => {
    const { claim, name } = namedAgent(call);
    const discarded = await domainAt(call.env, claim).deleteAgent(name);
    return { address: `${name}@${call.caller.domain}`, status: "deleted", discarded };
  }),

  route({ ...TOKENS, method: "GET", summary: "List an agent's tokens" }, async (call) => ({
    tokens: await agentAt(call.env, namedAgent(call)).listTokens({ kind: "tenant" }),
  })),

  route({ ...TOKENS, method: "POST", summary: "Make an agent token", body: newToken, status: 201 }, async (call) => {
    const agent = namedAgent(call);
    const issued = await agentAt(call.env, agent).issueToken({ kind: "tenant" }, call.body.revoke_others);
    return call.body.revoke_others ? { ...issued, access: await agentAccessLeft(call.env, agent) } : issued;
  }),

  route({ ...TOKENS, method: "DELETE", path: `${TOKENS.path}/:id`, summary: "Revoke an agent token" }, async (call) => {
    await agentAt(call.env, namedAgent(call)).revokeToken({ kind: "tenant" }, call.param("id"));
    return { id: call.param("id"), status: "revoked", access: await agentAccessLeft(call.env, namedAgent(call)) };
  }),
];
