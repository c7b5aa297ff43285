/** The ways to have mail pushed. Each is a cursor over the one mailbox. */
import { z } from "zod";
import { agentAt } from "../../../durable-objects/env.ts";
import { type SocketOptions, socketHeaders } from "../../../durable-objects/rpc/socket-options.ts";
import { Refusal } from "../../../src/errors.ts";
import { MAX_DELIVERIES } from "../../../src/provider/lease-terms.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { issueTicket } from "../../../src/provider/tickets.ts";
import { SECOND, toIso } from "../../../src/time.ts";
import { validate } from "../../../src/validation/validate.ts";
import { eventStream } from "../http/event-stream.ts";
import { type Route, route } from "../http/route.ts";
import { cursorId, pageLimit } from "../http/schemas.ts";
import { dialAgent } from "../http/watch.ts";
import { pageEvents } from "./mail-views.ts";
import { Feed } from "./mailbox-feed.ts";

const STREAM_PAGE = 500;

const following = z.object({ after_id: cursorId.optional(), ticket: z.string().optional() });
const streaming = following.extend({ meta: z.stringbool().default(false) });
const dialling = following.extend({
  window: pageLimit,
  encoding: z.enum(["json", "cbor"]).default("json"),
  push: z.stringbool().default(true),
});

const webhook = z.strictObject({
  url: z.string().trim().max(2048),
  headers: z.record(z.string(), z.string()).optional(),
  after_id: z.int().min(0).optional(),
  encoding: z.enum(["json", "signed"]).default("json"),
  max_deliveries: z.int().min(1).max(MAX_DELIVERIES).nullable().optional(),
  rotate_secret: z.boolean().default(false),
});

const WEBHOOK = { path: "/v1/webhook", access: "agent" } as const;

export const pushRoutes: Route[] = [
  route(
    {
      method: "POST",
      path: "/v1/tickets",
      summary: "A short-lived ticket for the URL of a stream or socket",
      access: "agent",
      body: z.strictObject({ ttl: z.int().min(1).max(3600).default(900) }),
      status: 201,
    },
    async ({ env, caller: { claim, name, credential }, body }) => {
      const fingerprint = await agentAt(env, { claim, name }).fingerprint(credential);
      const expiresAt = Date.now() + body.ttl * SECOND;
      const ticket = await issueTicket(settingsOf(env), { claim, name, fingerprint }, expiresAt);
      return { ticket, expires_at: toIso(expiresAt) };
    },
  ),

  route(
    { method: "GET", path: "/v1/stream", summary: "Follow the mailbox by SSE", access: "listener", query: streaming },
    async ({ c, env, caller, query }) => {
      const resumed = c.req.header("Last-Event-ID");
      const feed = new Feed(env, caller, resumed ? validate(cursorId, resumed, "Last-Event-ID") : query.after_id);
      return eventStream(pageEvents(await feed.next(STREAM_PAGE, 0), query.meta), {
        next: async (deadline) => pageEvents(await feed.next(STREAM_PAGE, deadline), query.meta),
        close: () => feed.close(),
      });
    },
  ),

  route(
    {
      method: "GET",
      path: "/v1/socket",
      summary: "Send, receive and acknowledge on a WebSocket",
      access: "listener",
      query: dialling,
      status: 101,
    },
    async ({ c, env, caller, query }) => {
      const { credential } = caller;
      if (c.req.header("Upgrade")?.toLowerCase() !== "websocket") {
        await agentAt(env, caller).fingerprint(credential);
        throw new Refusal("INVALID_REQUEST", "This route is a WebSocket. For plain HTTP, use /v1/stream.");
      }
      const options: SocketOptions = {
        credential,
        after: query.after_id,
        window: query.window,
        cbor: query.encoding === "cbor",
        role: query.push ? undefined : "calls",
      };
      return dialAgent(env, caller, "/socket", socketHeaders(options));
    },
  ),

  route({ ...WEBHOOK, method: "PUT", summary: "Push mail to a URL", body: webhook }, async ({ env, caller, body }) => {
    const view = await agentAt(env, caller).setWebhook(caller.credential, body);
    // During a deploy, an object that still runs older code would ignore them.
    if ((body.headers && !view.header_names) || (body.max_deliveries && !view.max_deliveries)) {
      throw new Refusal("UNAVAILABLE", "Some of the settings could not be stored yet. Set the webhook again.", {
        retry_after: 30,
      });
    }
    return view;
  }),

  route({ ...WEBHOOK, method: "GET", summary: "The webhook's place and last failure" }, ({ env, caller }) =>
    agentAt(env, caller).webhook(caller.credential),
  ),

  route({ ...WEBHOOK, method: "DELETE", summary: "Stop pushing mail" }, async ({ env, caller }) => {
    await agentAt(env, caller).removeWebhook(caller.credential);
    return { status: "deleted" };
  }),
];
