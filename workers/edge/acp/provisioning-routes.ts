/** How an agent gets its node, and what its tenant decides. These answer as the rest of /v1 does. */
import { z } from "zod";
import { nodeAt } from "../../../durable-objects/rpc/acp-node.ts";
import { parseAgentName } from "../../../src/atp/address.ts";
import { agentAccessLeft } from "../admin/access.ts";
import { type Route, route } from "../http/route.ts";
import { NODE_PATH } from "./node-route.ts";
import { originOf } from "./request.ts";

const OWN_NODE = { path: "/v1/acp", access: "agent" } as const;

const keyChanges = z.strictObject({
  hmac_secret: z.string().min(1).max(1024).nullable().exactOptional(),
  identity: z.boolean().exactOptional(),
});

export const provisioningRoutes: Route[] = [
  route(
    {
      ...OWN_NODE,
      method: "POST",
      summary: "Create a base URL for this agent's ACP node",
      body: keyChanges,
      status: 201,
    },
    async ({ c, env, caller, body }) => {
      const { id, secret } = await nodeAt(env, caller, caller.credential).addUrl(body);
      return { id, url: `${originOf(c)}${NODE_PATH}/${secret}` };
    },
  ),

  route({ ...OWN_NODE, method: "GET", summary: "The ACP node's settings, and its URLs' ids" }, ({ env, caller }) =>
    nodeAt(env, caller, caller.credential).describe(),
  ),

  route(
    { ...OWN_NODE, method: "PATCH", summary: "Change how the ACP node signs", body: keyChanges },
    ({ env, caller, body }) => nodeAt(env, caller, caller.credential).configure(body),
  ),

  route(
    { ...OWN_NODE, method: "DELETE", summary: "Remove the ACP node with its peers and tasks" },
    async ({ env, caller }) => {
      await nodeAt(env, caller, caller.credential).remove();
      return { status: "deleted" };
    },
  ),

  route(
    { ...OWN_NODE, path: "/v1/acp/:id", method: "DELETE", summary: "Revoke an ACP base URL" },
    async ({ env, caller, param }) => {
      await nodeAt(env, caller, caller.credential).revokeUrl(param("id"));
      const access = await agentAccessLeft(env, caller);
      // Only what the agent can set up itself. Its tokens and its device are its tenant's business.
      const own = access && { encryption_key: access.encryption_key, webhook: access.webhook, acp: access.acp };
      return { status: "revoked", access: own };
    },
  ),

  route(
    {
      method: "PATCH",
      path: "/v1/domains/:domain/agents/:name/acp",
      summary: "Let the tenant's other ACP nodes discover this one",
      access: "tenant",
      body: z.strictObject({ discoverable: z.boolean() }),
    },
    async ({ env, caller: { claim }, param, body }) => {
      const node = nodeAt(env, { claim, name: parseAgentName(param("name")) }, { kind: "tenant" });
      await node.setDiscoverable(body.discoverable);
      return node.describe();
    },
  ),
];
