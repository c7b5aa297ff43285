/** Lists what has access to an agent or a domain. */
import type { DomainView } from "../../../durable-objects/domain/view.ts";
import { agentAt, domainAt, type Env } from "../../../durable-objects/env.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import type { AgentAccess, TenantAccess } from "../../../src/provider/access.ts";
import type { AgentCaller } from "../http/callers.ts";

/** For what is added to the answer of a change that has been made, and so must not fail it. */
export async function unlessFailing<Value>(read: () => Promise<Value>): Promise<Value | null> {
  const answer = await reply(read);
  return "value" in answer ? answer.value : null;
}

/** During a deploy, an object that still runs older code has no such entry point. */
export function agentAccessLeft(env: Env, agent: AgentCaller): Promise<AgentAccess | null> {
  return unlessFailing(() => agentAt(env, agent).listAccess(agent.credential));
}

export function outsideKeysOf({ keys }: DomainView): string[] {
  const valid = keys.filter(({ outside, state }) => outside && state !== "revoked" && state !== "retired");
  return valid.map(({ selector }) => selector);
}

export async function tenantAccess(env: Env, claim: string): Promise<TenantAccess> {
  const tenant = domainAt(env, claim);
  const [tokens, view] = await Promise.all([tenant.listTokens(), tenant.describe()]);
  return {
    tokens,
    agents: view.usage.agents,
    outside_keys: outsideKeysOf(view),
    ats_directives: view.ats_directives,
    open_registration: view.open_registration,
    dns_token: view.publishing.automatic,
  };
}

export function tenantAccessLeft(env: Env, claim: string): Promise<TenantAccess | null> {
  return unlessFailing(() => tenantAccess(env, claim));
}
