/** JSON-RPC as clients write it, and the errors that we answer without the library. */
import { decodeText, isObject, type JsonObject, parseUnchecked } from "../../../src/atp/json.ts";
import { ERROR_STATUS, type Problem, Refusal } from "../../../src/errors.ts";
import { parseJsonBody } from "../http/body.ts";
import { JSON_TYPE } from "./accept.ts";
import { fromJsonText } from "./arguments.ts";
import { requestIdsIn } from "./request-id.ts";

const CODE = { parse: -32700, invalidRequest: -32600, internal: -32603 };
/** Deeper than any member that MCP defines. */
const TIDIED_LEVELS = 8;

function withoutNulls(value: unknown, levels = TIDIED_LEVELS): unknown {
  if (levels === 0) return value;
  if (Array.isArray(value)) return value.map((item) => withoutNulls(item, levels - 1));
  if (!isObject(value)) return value;
  const members = Object.entries(value).filter(([, member]) => member !== null);
  return Object.fromEntries(members.map(([name, member]) => [name, withoutNulls(member, levels - 1)]));
}

/** Typed clients write an unused member as null, and some pass on a model's arguments as the text that it wrote. */
function tidied(message: unknown): unknown {
  if (!isObject(message) || typeof message.method !== "string") return message;
  const tidy = withoutNulls(message) as Record<string, unknown>;
  // Without its id, a call would be taken for a notification and never answered.
  if (message.id === null && !message.method.startsWith("notifications/")) tidy.id = null;
  const given = isObject(message.params) ? message.params.arguments : undefined;
  if (given === undefined || given === null) return tidy;
  // A null among a tool's arguments may be data.
  return { ...tidy, params: { ...(tidy.params as object), arguments: given === "" ? {} : fromJsonText(given) } };
}

/**
 * Reads a body as other routes do, but lets a value that they refuse through to the tool, which refuses it as an
 * argument. An integer that a double would change is then Infinity.
 */
function parseLeniently(body: Uint8Array): unknown {
  try {
    return parseJsonBody(body);
  } catch (error) {
    if (error instanceof Refusal && error.code !== "BODY_TOO_LARGE") return parseUnchecked(decodeText(body));
    throw error;
  }
}

export function parseRpc(body: Uint8Array): unknown {
  const parsed = parseLeniently(body);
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

/** The error under each id in the body. Undefined if it has none. */
export function errorAnswer(body: Uint8Array, error: object): Response | undefined {
  const { ids, isBatch } = requestIdsIn(body);
  if (ids.length === 0) return undefined;
  const answers = ids.map((id) => `{"jsonrpc":"2.0","id":${id},"error":${JSON.stringify(error)}}`).join();
  return new Response(isBatch ? `[${answers}]` : answers, { headers: { "Content-Type": JSON_TYPE } });
}
