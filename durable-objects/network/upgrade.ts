import { ERROR_STATUS } from "../../src/errors.ts";
import { problemOf } from "../rpc/call.ts";

/** An object's answer to a Worker that asks for a WebSocket: the socket, or the refusal as JSON. */
export async function upgradeTo(accept: () => WebSocket | Promise<WebSocket>): Promise<Response> {
  try {
    return new Response(null, { status: 101, webSocket: await accept() });
  } catch (error) {
    const problem = problemOf(error);
    return Response.json(problem, { status: ERROR_STATUS[problem.error] });
  }
}
