import { isObject, type JsonObject } from "../../atp/json.ts";
import { parseRetryAfter } from "../../atp/retry.ts";
import { quote } from "../../errors.ts";
import { AgentpostError } from "../error.ts";
import { parseJson } from "./json.ts";

/** The error for a refusal that carries its own status: a frame, or one result of a batch. */
export function refusalIn({ type: _type, ref: _ref, status, ...body }: JsonObject): AgentpostError {
  const retryAfter = parseRetryAfter(String(body.retry_after), Date.now());
  const details = { status: Number(status), body, ...(retryAfter && { retryAfter }) };
  return new AgentpostError(String(body.error), String(body.detail ?? body.error), details);
}

/** The error for an answer whose status is not 2xx. */
export function refusalOf({ status, headers }: Response, text: string, base: string): AgentpostError {
  const parsed = parseJson(text);
  const body: JsonObject = isObject(parsed) ? parsed : {};
  // A browser hides the header unless CORS exposes it, so the body repeats it.
  const retryAfter = parseRetryAfter(headers.get("Retry-After") ?? String(body.retry_after), Date.now());
  const details = { status, body, ...(retryAfter && { retryAfter }) };
  if (typeof body.error === "string") return new AgentpostError(body.error, String(body.detail ?? body.error), details);
  const what = headers.has("Location") ? `a redirect to ${quote(headers.get("Location") ?? "")}` : quote(text);
  return new AgentpostError("BAD_ANSWER", `${base} answered ${status} with ${what}. Is it the provider?`, details);
}
