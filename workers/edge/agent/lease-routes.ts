/** Leases, by which any number of workers share one mailbox. */
import { agentAt } from "../../../durable-objects/env.ts";
import { extendRequest, leaseRequest, releaseRequest } from "../../../src/provider/leases.ts";
import { jsonText } from "../../responses.ts";
import { releaseHold } from "../http/hold.ts";
import { type Route, route } from "../http/route.ts";
import { NO_LEASES, waitForLeases } from "./lease-wait.ts";

const POST = { method: "POST", access: "agent" } as const;

export const leaseRoutes: Route[] = [
  route(
    { ...POST, path: "/v1/leases", summary: "Take messages that no other worker gets for a while", body: leaseRequest },
    async ({ c, env, caller, body }) => {
      releaseHold(c);
      const leases = await agentAt(env, caller).lease(caller.credential, body);
      return leases === null && body.wait > 0 ? waitForLeases(env, caller, body) : jsonText(leases ?? NO_LEASES);
    },
  ),

  route(
    { ...POST, path: "/v1/leases/extend", summary: "Keep leased messages for longer", body: extendRequest },
    ({ env, caller, body }) => agentAt(env, caller).extend(caller.credential, body),
  ),

  route(
    { ...POST, path: "/v1/leases/release", summary: "Give leased messages back", body: releaseRequest },
    ({ env, caller, body }) => agentAt(env, caller).release(caller.credential, body),
  ),
];
