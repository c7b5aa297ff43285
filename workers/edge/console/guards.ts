/** What keeps other sites out of the console: its response headers, and the checks on every form. */
import type { Next } from "hono";
import { Refusal } from "../../../src/errors.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { hashToken } from "../../../src/provider/tokens.ts";
import { readBytes } from "../http/body.ts";
import type { EdgeContext } from "../http/context.ts";
import type { Session } from "./session.ts";

const MAX_FORM_BYTES = 256 * 1024;

const HEADERS = {
  "Content-Security-Policy": [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; "),
  "Cross-Origin-Opener-Policy": "same-origin",
  "Cross-Origin-Resource-Policy": "same-origin",
  // Under no-referrer a browser would send "Origin: null" with our own forms.
  "Referrer-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
  "X-Frame-Options": "DENY",
};

export async function protect(c: EdgeContext, next: Next): Promise<void> {
  await next();
  for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
  if (!c.res.headers.has("Cache-Control")) c.header("Cache-Control", "no-store");
}

function isFromHere(c: EdgeContext): boolean {
  const site = c.req.header("Sec-Fetch-Site");
  if (site) return site === "same-origin";
  const origin = c.req.header("Origin");
  return origin === new URL(c.req.url).origin || origin === settingsOf(c.env).origin;
}

export async function readForm(c: EdgeContext): Promise<URLSearchParams> {
  if (!isFromHere(c)) throw new Refusal("FORBIDDEN", "That form was not sent from this console. Nothing was changed.");
  return new URLSearchParams(new TextDecoder().decode(await readBytes(c, MAX_FORM_BYTES)));
}

export async function checkCsrf(form: URLSearchParams, { csrf }: Session): Promise<void> {
  if ((await hashToken(form.get("csrf") ?? "")) === (await hashToken(csrf))) return;
  throw new Refusal("FORBIDDEN", "That form is from another session. Nothing was changed. Reload it and try again.");
}
