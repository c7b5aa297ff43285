import { z } from "zod";
import { agentAt } from "../../../durable-objects/env.ts";
import { identifier, MAX_ID_LENGTH } from "../../../src/atp/envelope.ts";
import type { Json } from "../../../src/atp/json.ts";
import { MAX_EVENT_TYPE_LENGTH } from "../../../src/atp/subscription.ts";
import { memberOf } from "../../../src/cbor/edit.ts";
import { parsedBy } from "../../../src/validation/validate.ts";
import { type Route, route } from "../http/route.ts";
import { paging } from "../http/schemas.ts";

export const newEvent = z.strictObject({
  event_type: z.string().min(1).max(MAX_EVENT_TYPE_LENGTH),
  data: z.unknown().default({}),
  nonce: parsedBy((text) => identifier("nonce", text), MAX_ID_LENGTH).optional(),
});

export const eventRoutes: Route[] = [
  route(
    { method: "POST", path: "/v1/events", summary: "Publish an event", access: "agent", body: newEvent, status: 202 },
    ({ env, caller, body, cbor }) =>
      agentAt(env, caller).publish(caller.credential, {
        ...body,
        data: body.data as Json,
        cbor: cbor && memberOf(cbor, "data"),
      }),
  ),

  route(
    {
      method: "GET",
      path: "/v1/subscriptions",
      summary: "Who gets this agent's events",
      access: "agent",
      query: paging,
    },
    async ({ env, caller, query }) => {
      const { items, next } = await agentAt(env, caller).subscriptions(caller.credential, query);
      return { subscriptions: items, next };
    },
  ),

  route(
    { method: "DELETE", path: "/v1/subscriptions/:id", summary: "End a subscriber's subscription", access: "agent" },
    async ({ env, caller, param }) => {
      const id = Number(param("id"));
      await agentAt(env, caller).endSubscription(caller.credential, Number.isSafeInteger(id) ? id : 0);
      return { id, status: "ended" };
    },
  ),

  route(
    { method: "GET", path: "/v1/following", summary: "Whose events this agent gets", access: "agent" },
    async ({ env, caller }) => ({ following: await agentAt(env, caller).following(caller.credential) }),
  ),
];
