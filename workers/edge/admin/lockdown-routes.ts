/** After a leak: seeing what has access, and ending all access to an agent. */
import { agentAt, domainAt, type Env } from "../../../durable-objects/env.ts";
import { nodeAt } from "../../../durable-objects/rpc/acp-node.ts";
import type { AgentAccess, Lockdown, Remains } from "../../../src/provider/access.ts";
import type { AgentCaller } from "../http/callers.ts";
import { type Route, route } from "../http/route.ts";
import { agentAccessLeft, outsideKeysOf, tenantAccess, unlessFailing } from "./access.ts";
import { AGENT_PATH, namedAgent } from "./agent-routes.ts";
import { DOMAIN_PATH } from "./domain-routes.ts";

/** An intruder chooses how many subscribers and peers there are. */
const MAX_LISTED = 100;

async function nodeRemains(env: Env, agent: AgentCaller): Promise<Remains["acp"]> {
  if (!(await agentAt(env, agent).acp({ operation: "exists", credential: agent.credential, args: [] }))) return null;
  const node = nodeAt(env, agent, agent.credential);
  const [{ fields, publicKey }, peers] = await Promise.all([node.cardFacts(), node.peers()]);
  // A room that the owner has joined since has a secret for its link.
  const links = peers.map(({ link }) => String(link)).filter((link) => link.startsWith("atp:"));
  return { card: fields, public_key: publicKey ?? null, peers: links.slice(0, MAX_LISTED), peer_count: links.length };
}

async function remainsOf(env: Env, agent: AgentCaller): Promise<Remains> {
  const object = agentAt(env, agent);
  const [view, subscriptions, following, acp, domain] = await Promise.all([
    object.describe(agent.credential),
    object.subscriptions(agent.credential, { limit: MAX_LISTED }),
    object.following(agent.credential),
    nodeRemains(env, agent),
    domainAt(env, agent.claim).describe(),
  ]);
  const { last_id, acknowledged, unread } = view.mailbox;
  return {
    policy: view.policy,
    publishing: view.publishing,
    subscribers: subscriptions.items.map(({ id, subscriber, event_types }) => ({ id, subscriber, event_types })),
    subscribers_next: subscriptions.next,
    following: following.map(({ publisher, subscription_id }) => ({ publisher, subscription_id })),
    mailbox: { last_id, acknowledged, unread },
    queued: view.outbox.messages,
    acp,
    outside_keys: outsideKeysOf(domain),
  };
}

export const lockdownRoutes: Route[] = [
  route(
    { method: "GET", path: `${DOMAIN_PATH}/access`, summary: "What has access to a domain", access: "tenant" },
    ({ env, caller }) => tenantAccess(env, caller.claim),
  ),

  route(
    { method: "GET", path: `${AGENT_PATH}/access`, summary: "What has access to an agent", access: "tenant" },
    (call): Promise<AgentAccess> => agentAt(call.env, namedAgent(call)).listAccess({ kind: "tenant" }),
  ),

  route(
    { method: "POST", path: `${AGENT_PATH}/lockdown`, summary: "Lock down an agent", access: "tenant" },
    async (call): Promise<Lockdown> => {
      const { env, caller } = call;
      const agent = namedAgent(call);
      const { id, token } = await agentAt(env, agent).lockDown(agent.credential);
      const [access, remains] = await Promise.all([
        agentAccessLeft(env, agent),
        unlessFailing(() => remainsOf(env, agent)),
      ]);
      const locked = { address: `${agent.name}@${caller.domain}`, id, token, access };
      return remains ? { ...locked, ...remains } : locked;
    },
  ),
];
