import type { Next } from "hono";
import { acpError } from "../../../src/acp/errors.ts";
import type { Problem } from "../../../src/errors.ts";
import type { EdgeContext } from "../http/context.ts";

const PREFLIGHT = {
  "Access-Control-Allow-Origin": "*",
  "Access-Control-Allow-Methods": "GET, POST, PUT, PATCH, DELETE",
  "Access-Control-Allow-Headers": "Authorization, Content-Encoding, Content-Type, Last-Event-ID",
};

/** Puts every error under /acp in ACP's envelope. Any page may call these routes, since no cookie counts here. */
export async function acpAnswers(c: EdgeContext, next: Next): Promise<Response | undefined> {
  if (c.req.method === "OPTIONS") return new Response(null, { status: 204, headers: PREFLIGHT });
  await next();
  const { status, headers } = c.res;
  if (status === 101) return undefined;
  if (status >= 400 && headers.get("Content-Type") === "application/json") {
    c.res = new Response(JSON.stringify(acpError(await c.res.json<Problem>())), { status, headers });
  }
  c.res.headers.set("Access-Control-Allow-Origin", "*");
  return undefined;
}
