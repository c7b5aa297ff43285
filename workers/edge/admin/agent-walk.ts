/** Visits the agents that an administrator may see, a page at a time. Nothing on a message's path lists them. */
import { z } from "zod";
import type { DeviceView } from "../../../durable-objects/device/view.ts";
import { agentAt, directoryOf, domainAt, type Env } from "../../../durable-objects/env.ts";
import { bridgeOf } from "../../../durable-objects/rpc/bridge.ts";
import type { Page, PageRequest } from "../../../durable-objects/storage/page.ts";
import { parseAgentName } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";
import { type Administrator, type TenantCaller, tenantFor } from "../http/callers.ts";

export interface ListedAgent extends AgentRef {
  address: string;
}

export interface AgentPage extends Page<ListedAgent> {
  /** The tenants whose first agents are on this page. */
  tenants: { domain: string; claim: string }[];
}

/** With the domains, this keeps a request within the platform's 1,000 calls. */
const AGENTS_PER_PAGE = 500;
const DOMAINS_PER_PAGE = 100;
const CALLS_AT_ONCE = 50;

/** A cursor is the Directory's cursor and a Domain's, with a space between. */
export async function agentPage(
  env: Env,
  admin: Administrator,
  { domain, cursor = " " }: { domain?: string | undefined; cursor?: string | undefined },
): Promise<AgentPage> {
  let [afterTenant = "", afterAgent = ""] = cursor.split(" ");
  const one = domain === undefined ? admin.role === "tenant" && admin : await tenantFor(env, admin, domain);
  const listed = one
    ? { items: [one], next: null }
    : await directoryOf(env).list({ cursor: afterTenant, limit: DOMAINS_PER_PAGE });
  const page: AgentPage = { items: [], tenants: [], next: listed.next && `${listed.next} ` };
  for (const { domain, claim } of listed.items) {
    const limit = AGENTS_PER_PAGE - page.items.length;
    if (limit === 0) return { ...page, next: `${afterTenant} ` };
    if (afterAgent === "") page.tenants.push({ domain, claim });
    const [agents] = await askEach([claim], (id) => domainAt(env, id).listAgents({ cursor: afterAgent, limit }));
    const { items, next } = agents ?? { items: [], next: null };
    page.items.push(...items.map(({ name }) => ({ claim, name, address: `${name}@${domain}` })));
    if (next) return { ...page, next: `${afterTenant} ${next}` };
    [afterTenant, afterAgent] = [`${domain}/${claim}`, ""];
  }
  return page;
}

export const AS_TENANT = { kind: "tenant" } as const;

export const someAgents = z.object({ agent: z.string().max(400).optional(), cursor: z.string().max(400).optional() });

/** The agent that is named, or else a page of those that hold or remember any mail. */
export async function agentsWithMail(
  env: Env,
  { claim, domain }: TenantCaller,
  { agent, cursor }: z.output<typeof someAgents>,
): Promise<Page<ListedAgent>> {
  const listed = (name: string): ListedAgent => ({ claim, name, address: `${name}@${domain}` });
  if (agent === undefined) {
    const { items, next } = await domainAt(env, claim).listAgents({ cursor, limit: AGENTS_PER_PAGE }, true);
    return { items: items.map(({ name }) => listed(name)), next };
  }
  const named = listed(parseAgentName(agent));
  // A misspelt name must not pass for an empty outbox.
  await agentAt(env, named).describe(AS_TENANT);
  return { items: [named], next: null };
}

/** One call to the bridge. A device's name is its agent's, so a page of agents holds no device beyond this page. */
export async function devicesAfter(env: Env, claim: string, page: PageRequest): Promise<DeviceView[]> {
  return env.BRIDGE ? (await bridgeOf(env).list(claim, page)).items : [];
}

export function total<Name extends string>(answers: Record<Name, number>[], name: Name): number {
  return answers.reduce((sum, answer) => sum + answer[name], 0);
}

/** Leaves out any that has been deleted since it was listed. */
export async function askEach<Agent, Answer>(
  agents: Agent[],
  ask: (agent: Agent) => Promise<Answer>,
): Promise<Answer[]> {
  const answers: Answer[] = [];
  const askOne = (agent: Agent): Promise<Answer[]> =>
    ask(agent).then(
      (answer) => [answer],
      (error: unknown) => (error instanceof Refusal && error.code === "NOT_FOUND" ? [] : Promise.reject(error)),
    );
  for (let at = 0; at < agents.length; at += CALLS_AT_ONCE) {
    answers.push(...((await Promise.all(agents.slice(at, at + CALLS_AT_ONCE).map(askOne))).flat() as Answer[]));
  }
  return answers;
}
