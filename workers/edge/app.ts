import { Hono } from "hono";
import { routePath } from "hono/route";
import type { Env } from "../../durable-objects/env.ts";
import { quote, Refusal } from "../../src/errors.ts";
import { log } from "../../src/provider/log.ts";
import { settingsOf } from "../../src/provider/settings.ts";
import { problemResponse } from "../responses.ts";
import { acpAnswers } from "./acp/answers.ts";
import { webConsole } from "./console/app.tsx";
import type { EdgeContext } from "./http/context.ts";
import { allowBrowsers } from "./http/cors.ts";
import { acceptsCbor, answerInCbor } from "./http/encoding.ts";
import { ROUTES } from "./routes.ts";

export const app = new Hono<{ Bindings: Env }>();

app.use("/acp/*", acpAnswers);

app.use((c, next) => {
  // Throws while a secret is missing.
  settingsOf(c.env);
  return acceptsCbor(c) ? answerInCbor(c, next) : next();
});

allowBrowsers(app, ROUTES);

for (const { method, path, handler } of ROUTES) app.on(method, path, handler);

for (const [path, routes] of Map.groupBy(ROUTES, (route) => route.path)) {
  const allowed = routes.map((route) => route.method).join(", ");
  app.all(path, () => {
    const response = problemResponse({ error: "METHOD_NOT_ALLOWED", detail: `This route takes ${allowed}.` });
    response.headers.set("Allow", allowed);
    return response;
  });
}

app.route("/", webConsole(app.fetch));

app.notFound((c) => problemResponse({ error: "NOT_FOUND", detail: `There is no route ${quote(c.req.path)}.` }));

export function answerError(error: Error, c: EdgeContext): Response {
  if (error instanceof Refusal) return problemResponse(error.problem);
  log("error", "request_failed", { method: c.req.method, route: routePath(c), cause: error.stack ?? error.message });
  return problemResponse({ error: "INTERNAL_ERROR", detail: "The request failed on our side. Try again." });
}

app.onError(answerError);
