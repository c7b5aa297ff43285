/** One HTTP request. A client may end its session at an HTTP error, so a fault in a call is a JSON-RPC answer. */
import {
  createMcpHandler,
  isLegacyRequest,
  WebStandardStreamableHTTPServerTransport,
} from "@modelcontextprotocol/server";
import { agentAt } from "../../../durable-objects/env.ts";
import { problemOf } from "../../../durable-objects/rpc/call.ts";
import { parseObjectOrEmpty } from "../../../src/atp/json.ts";
import { ERROR_STATUS } from "../../../src/errors.ts";
import { readBytes } from "../http/body.ts";
import type { AgentCaller } from "../http/callers.ts";
import type { EdgeContext } from "../http/context.ts";
import { EVENT_STREAM, inAcceptedForm, JSON_TYPE, names } from "./accept.ts";
import { errorAnswer, isCallFault, parseRpc, rpcErrorOf } from "./json-rpc.ts";
import { serverFor } from "./server.ts";
import type { Session } from "./session.ts";

/** A call that is too large is still read this far, because clients write its id last. */
const MAX_READ_BYTES = 8 * 1024 * 1024;

/** The library insists on these two headers, which an endpoint with one answer to each call does not need. */
function withUsualHeaders({ url, method, headers: given, signal }: Request): Request {
  const headers = new Headers(given);
  headers.set("Accept", `${JSON_TYPE}, ${EVENT_STREAM}`);
  headers.set("Content-Type", JSON_TYPE);
  return new Request(url, { method, headers, signal });
}

async function dispatch(session: Session, given: Request, parsedBody: unknown): Promise<Response> {
  const request = withUsualHeaders(given);
  if (names(given, EVENT_STREAM) || !(await isLegacyRequest(request, parsedBody))) {
    return createMcpHandler(() => serverFor(session)).fetch(request, { parsedBody });
  }
  // The handler answers the revisions of 2025 only with a stream.
  const server = serverFor(session);
  const transport = new WebStandardStreamableHTTPServerTransport({ enableJsonResponse: true });
  await server.connect(transport);
  return transport.handleRequest(request, { parsedBody }).finally(() => server.close());
}

/** The library gives a malformed call an HTTP error, and often no id. */
async function withCallFaultAnswered(response: Response, body: Uint8Array): Promise<Response> {
  if (response.ok) return response;
  const { error } = parseObjectOrEmpty(new Uint8Array(await response.clone().arrayBuffer()));
  return (isCallFault(error) && errorAnswer(body, error)) || response;
}

async function answer(c: EdgeContext, caller: AgentCaller): Promise<Response> {
  const [env, request] = [c.env, c.req.raw];
  let body: Uint8Array | undefined;
  try {
    const { address, mailbox } = await agentAt(env, caller).describe(caller.credential);
    body = await readBytes(c, MAX_READ_BYTES);
    const session = { env, caller, address, acknowledged: mailbox.acknowledged, lastId: mailbox.last_id };
    const message = parseRpc(body);
    return await withCallFaultAnswered(await dispatch(session, request, message), body);
  } catch (error) {
    const problem = problemOf(error);
    // MCP's authorization begins with a 401.
    if (ERROR_STATUS[problem.error] === 401) throw error;
    if (!request.bodyUsed) body ??= await readBytes(c, MAX_READ_BYTES);
    const fault = body && errorAnswer(body, rpcErrorOf(problem));
    if (!fault) throw error;
    return fault;
  }
}

export async function serveMcp(c: EdgeContext, caller: AgentCaller): Promise<Response> {
  return inAcceptedForm(c.req.raw, await answer(c, caller));
}
