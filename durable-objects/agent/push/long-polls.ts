/** The WebSockets that our own Workers ask an Agent for. Nobody else can reach these paths. */
import { ERROR_STATUS } from "../../../src/errors.ts";
import { problemOf } from "../../rpc/call.ts";
import type { AgentState } from "../state.ts";
import { SOCKET_TAG, type SocketOptions } from "./sockets.ts";

/** Carries SocketOptions, as percent-encoded JSON. */
export const OPTIONS_HEADER = "Agentpost-Socket";

function switched(webSocket: WebSocket): Response {
  return new Response(null, { status: 101, webSocket });
}

/** A watcher needs no credential, since all that it hears is an id. */
function watch({ db, watchers, mailbox, sent }: AgentState, request: string | null): Response {
  if (!db.exists) return new Response(null, { status: 404 });
  if (request === null) return switched(watchers.accept(mailbox.lastId));
  return switched(watchers.accept(sent.find(request, Date.now())?.responseId ?? 0, request));
}

export async function upgrade(state: AgentState, request: Request): Promise<Response> {
  const { pathname, searchParams } = new URL(request.url);
  if (pathname !== "/socket") return watch(state, searchParams.get("request"));
  try {
    const options = JSON.parse(decodeURIComponent(request.headers.get(OPTIONS_HEADER) ?? "")) as SocketOptions;
    return switched(await state.sockets.accept(options));
  } catch (error) {
    const problem = problemOf(error);
    return Response.json(problem, { status: ERROR_STATUS[problem.error] });
  }
}

export async function onFrame(
  state: AgentState,
  tags: string[],
  socket: WebSocket,
  frame: string | ArrayBuffer,
): Promise<void> {
  if (tags.includes(SOCKET_TAG)) await state.sockets.onFrame(socket, frame);
}
