import type { Bytes } from "../src/bytes.ts";
import { CBOR_TYPE } from "../src/cbor/edit.ts";
import { ERROR_STATUS, type Problem } from "../src/errors.ts";

const JSON_HEADERS = {
  "Content-Type": "application/json",
  "Cache-Control": "no-store",
  "X-Content-Type-Options": "nosniff",
};

export function jsonText(text: string | ReadableStream, status = 200, headers?: Record<string, string>): Response {
  return new Response(text, { status, headers: headers ? { ...JSON_HEADERS, ...headers } : JSON_HEADERS });
}

export function cborResponse(bytes: Bytes): Response {
  return new Response(bytes, { headers: { ...JSON_HEADERS, "Content-Type": CBOR_TYPE } });
}

export function json(body: object, status = 200): Response {
  const text = JSON.stringify(body);
  if (status === 401) return jsonText(text, status, { "WWW-Authenticate": 'Bearer realm="agentpost"' });
  const wait = status >= 400 && "retry_after" in body ? { "Retry-After": String(body.retry_after) } : undefined;
  return jsonText(text, status, wait);
}

export function problemResponse(problem: Problem): Response {
  return json(problem, ERROR_STATUS[problem.error]);
}
