/** Leases, by which any number of workers share one mailbox. */
import type { Env } from "../../../durable-objects/env.ts";
import { agentAt } from "../../../durable-objects/env.ts";
import type { AgentCaller } from "../../../durable-objects/rpc/credential.ts";
import type { LeaseRequest } from "../../../src/provider/leases.ts";
import { extendRequest, leaseRequest, releaseRequest } from "../../../src/provider/leases.ts";
import { SECOND } from "../../../src/time.ts";
import { jsonText } from "../../responses.ts";
import { releaseHold } from "../http/hold.ts";
import { type Route, route } from "../http/route.ts";
import { waitForLeases } from "./lease-wait.ts";

/** An Agent ends a wait early when it wakes. If it keeps doing so, the client's next request can go on. */
const MAX_WAITS = 10;

async function lease(env: Env, caller: AgentCaller, request: LeaseRequest): Promise<string | null> {
  const deadline = Date.now() + request.wait * SECOND;
  let answer = await agentAt(env, caller).lease(caller.credential, request);
  for (let waits = 0; answer === null && waits < MAX_WAITS && Date.now() < deadline; waits++) {
    answer = await waitForLeases(env, caller, request, deadline);
  }
  return answer;
}

const POST = { method: "POST", access: "agent" } as const;

export const leaseRoutes: Route[] = [
  route(
    { ...POST, path: "/v1/leases", summary: "Take messages that no other worker gets for a while", body: leaseRequest },
    async ({ c, env, caller, body }) => {
      releaseHold(c);
      return jsonText((await lease(env, caller, body)) ?? '{"messages":[]}');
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
