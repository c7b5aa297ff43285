/** Takes plain mail past the middleware and the long route table, which would otherwise cost every message. */
import { Hono } from "hono";
import type { Env } from "../../durable-objects/env.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { answerError, app } from "./app.ts";
import { sendRoutes } from "./atp/send-routes.ts";
import type { EdgeContext } from "./http/context.ts";
import { acceptsCbor } from "./http/encoding.ts";

function toApp(c: EdgeContext): Response | Promise<Response> {
  return app.fetch(c.req.raw, c.env, c.executionCtx);
}

export const fastPath = new Hono<{ Bindings: Env }>().notFound(toApp).onError(answerError);

for (const { method, path, handler } of sendRoutes) {
  fastPath.on(method, path, (c) => {
    if (c.req.header("Origin") || acceptsCbor(c)) return toApp(c);
    // Throws while a secret is missing.
    settingsOf(c.env);
    return handler(c);
  });
}
