import { z } from "zod";
import type { Acknowledged } from "../../../durable-objects/agent/inbox/inbox.ts";
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import { ATP_PATH } from "../../../src/atp/capabilities.ts";
import { Refusal } from "../../../src/errors.ts";
import type { AckRequest } from "../../../src/provider/leases.ts";
import { ackRequest } from "../../../src/provider/leases.ts";
import { SECOND } from "../../../src/time.ts";
import type { AgentCaller } from "../http/callers.ts";
import { acceptsCbor } from "../http/encoding.ts";
import { type Route, route } from "../http/route.ts";
import { cursorId, pageLimit, waitSeconds } from "../http/schemas.ts";
import { pageResponse } from "./mail-views.ts";
import { Feed } from "./mailbox-feed.ts";

export const reading = z.object({
  after_id: cursorId.optional(),
  limit: pageLimit,
  wait: waitSeconds,
  unread: z.stringbool().optional(),
});

export async function readMailbox(
  env: Env,
  caller: AgentCaller,
  query: z.output<typeof reading>,
  asCbor = false,
): Promise<Response> {
  const page = await Feed.page(
    env,
    caller,
    query.after_id,
    query.limit,
    Date.now() + query.wait * SECOND,
    query.unread,
  );
  return pageResponse(page, asCbor);
}

export function acknowledge(env: Env, caller: AgentCaller, request: AckRequest): Promise<Acknowledged> {
  const { through = 0, ids, receipts } = request;
  const agent = agentAt(env, caller);
  // During a deploy, the object may know only the first.
  return ids || receipts
    ? agent.acknowledgeEach(caller.credential, request)
    : agent.acknowledge(caller.credential, through);
}

export const mailboxRoutes: Route[] = [
  route(
    { method: "GET", path: `${ATP_PATH}/messages`, summary: "Read the mailbox", access: "agent", query: reading },
    ({ c, env, caller, query }) => readMailbox(env, caller, query, acceptsCbor(c)),
  ),

  route(
    {
      method: "POST",
      path: "/v1/ack",
      summary: "Acknowledge single messages, or every one up to an id",
      access: "agent",
      body: ackRequest,
    },
    ({ env, caller, body }) => acknowledge(env, caller, body),
  ),

  route(
    { method: "GET", path: "/v1/sent/:nonce", summary: "What became of a message that was sent", access: "agent" },
    async ({ env, caller, param }) => {
      const { sent } = await agentAt(env, caller).locate(caller.credential, param("nonce"));
      if (!sent) throw new Refusal("NOT_FOUND", "You have sent no message with that nonce in the last three days.");
      return sent;
    },
  ),
];
