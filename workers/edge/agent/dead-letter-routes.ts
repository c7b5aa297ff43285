/** Dead letters, for an agent and for its tenant. */
import type { Env } from "../../../durable-objects/env.ts";
import { agentAt } from "../../../durable-objects/env.ts";
import type { AgentCaller } from "../../../durable-objects/rpc/credential.ts";
import type { PageRequest } from "../../../durable-objects/storage/page.ts";
import type { Enclosed } from "../../../src/atp/stored-message.ts";
import { deliveriesJson } from "../../../src/atp/stored-message.ts";
import { toIso } from "../../../src/time.ts";
import { jsonText } from "../../responses.ts";
import { AGENT_PATH, namedAgent } from "../admin/agent-routes.ts";
import { type Route, route } from "../http/route.ts";
import { cursorId, paging } from "../http/schemas.ts";

interface Call<Caller> {
  env: Env;
  caller: Caller;
  param(name: string): string;
}

async function list(env: Env, agent: AgentCaller, page: PageRequest): Promise<Response> {
  const { items, next } = await agentAt(env, agent).deadLetters(agent.credential, page);
  const letters = items.map(
    ({ deliveries, deadAt, ...message }): Enclosed => [{ deliveries, dead_at: toIso(deadAt) }, message],
  );
  return jsonText(deliveriesJson({ next }, letters));
}

/** No message has the id 0, so the answer to a bad one comes from the Agent, after it has checked the token. */
function idIn({ param }: Call<unknown>): number {
  return cursorId.safeParse(param("id")).data ?? 0;
}

async function retry(call: Call<unknown>, agent: AgentCaller): Promise<object> {
  return { id: await agentAt(call.env, agent).retryDeadLetter(agent.credential, idIn(call)), status: "retried" };
}

async function remove(call: Call<unknown>, agent: AgentCaller): Promise<object> {
  await agentAt(call.env, agent).deleteDeadLetter(agent.credential, idIn(call));
  return { id: idIn(call), status: "deleted" };
}

const OWN = "/v1/dead-letters";
const TENANTS = `${AGENT_PATH}/dead-letters`;
const LIST = { method: "GET", summary: "List the messages that kept failing", query: paging } as const;
const RETRY = { method: "POST", summary: "Put a dead letter back in the mailbox" } as const;
const REMOVE = { method: "DELETE", summary: "Delete a dead letter" } as const;

export const deadLetterRoutes: Route[] = [
  route({ ...LIST, path: OWN, access: "agent" }, ({ env, caller, query }) => list(env, caller, query)),
  route({ ...RETRY, path: `${OWN}/:id/retry`, access: "agent" }, (call) => retry(call, call.caller)),
  route({ ...REMOVE, path: `${OWN}/:id`, access: "agent" }, (call) => remove(call, call.caller)),
  route({ ...LIST, path: TENANTS, access: "tenant" }, (call) => list(call.env, namedAgent(call), call.query)),
  route({ ...RETRY, path: `${TENANTS}/:id/retry`, access: "tenant" }, (call) => retry(call, namedAgent(call))),
  route({ ...REMOVE, path: `${TENANTS}/:id`, access: "tenant" }, (call) => remove(call, namedAgent(call))),
];
