/** JSON-RPC as clients write it, and the errors that we answer without the library. */
import { decodeText, isObject, type JsonObject, parseUnchecked } from "../../../src/atp/json.ts";
import { ERROR_STATUS, type Problem, Refusal } from "../../../src/errors.ts";
import { readJson } from "../http/body.ts";
import { JSON_TYPE } from "./accept.ts";
import { fromJsonText } from "./arguments.ts";

const CODE = { parse: -32700, invalidRequest: -32600, internal: -32603 };

function withoutNulls(members: JsonObject): Record<string, unknown> {
  return Object.fromEntries(Object.entries(members).filter(([, value]) => value !== null));
}

/** Typed clients write an unused member as null, and some pass on a model's arguments as the text that it wrote. */
function tidied(message: unknown): unknown {
  if (!isObject(message) || typeof message.method !== "string") return message;
  if (!isObject(message.params)) return withoutNulls(message);
  const params = withoutNulls(message.params);
  if (params.arguments === "") params.arguments = {};
  if (params.arguments) params.arguments = fromJsonText(params.arguments);
  return { ...withoutNulls(message), params };
}

/**
 * Reads a body as other routes do, but lets a value that they refuse through to the tool, which refuses it as an
 * argument. An integer that a double would change is then Infinity.
 */
export async function parseRpc(url: string, body: Uint8Array): Promise<unknown> {
  const parsed = await readJson(new Request(url, { method: "POST", body })).catch((error: unknown) => {
    if (error instanceof Refusal && error.code !== "BODY_TOO_LARGE") return parseUnchecked(decodeText(body));
    throw error;
  });
  return Array.isArray(parsed) ? parsed.map(tidied) : tidied(parsed);
}

export function rpcErrorOf(problem: Problem): object {
  const other = ERROR_STATUS[problem.error] >= 500 ? CODE.internal : CODE.invalidRequest;
  return { code: problem.error === "INVALID_JSON" ? CODE.parse : other, message: problem.detail, data: problem };
}

/** Other errors are about the protocol's revision or headers, and a client negotiates by their HTTP status. */
export function isCallFault(error: unknown): error is JsonObject {
  return isObject(error) && Object.values(CODE).some((code) => code === error.code);
}

/** @param id As JSON text. */
export function errorAnswer(id: string, error: object): Response {
  const text = `{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify(error)}}`;
  return new Response(text, { headers: { "Content-Type": JSON_TYPE } });
}
