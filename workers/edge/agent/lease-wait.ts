/**
 * Holds a request for leases open. It waits on a socket to the Agent, which can hibernate meanwhile, and which gives
 * each message to one waiter. If the client goes away, the socket closes and the wait ends with it.
 */
import type { Env } from "../../../durable-objects/env.ts";
import type { AgentCaller } from "../../../durable-objects/rpc/credential.ts";
import { socketHeaders } from "../../../durable-objects/rpc/socket-options.ts";
import type { Problem } from "../../../src/errors.ts";
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import { dialAgent } from "../http/watch.ts";

const MESSAGES = '"messages":';
/** For the answer to a cancel. */
const GRACE = 5 * SECOND;

/** The JSON of the answer, or null if the wait has ended with nothing. It throws a refusal. */
function answerIn(frame: string): string | null {
  if (!frame.startsWith('{"type":"result"')) {
    const { type: _type, ref: _ref, status: _status, ...problem } = JSON.parse(frame);
    throw Refusal.from(problem as Problem);
  }
  const messages = frame.slice(frame.indexOf(MESSAGES));
  return messages.startsWith(`${MESSAGES}[]`) ? null : `{${messages}`;
}

/** One wait, which the Agent may end early. */
export async function waitForLeases(
  env: Env,
  caller: AgentCaller,
  fields: object,
  deadline: number,
): Promise<string | null> {
  const options = { credential: caller.credential, window: 1, cbor: false, role: "poll" } as const;
  const response = await dialAgent(env, caller, "/socket", socketHeaders(options));
  const socket = response.webSocket;
  if (!socket) throw Refusal.from(await response.json<Problem>());
  const timers: ReturnType<typeof setTimeout>[] = [];
  try {
    const frame = await new Promise<string | undefined>((resolve) => {
      socket.addEventListener("message", ({ data }) => resolve(String(data)));
      for (const end of ["close", "error"] as const) socket.addEventListener(end, () => resolve(undefined));
      socket.accept();
      socket.send(JSON.stringify({ ...fields, type: "lease", ref: 1 }));
      // To close at the deadline could cross a message that has just been leased. A cancel gets the one answer.
      const cancel = (): void => {
        timers.push(setTimeout(() => resolve(undefined), GRACE));
        socket.send('{"type":"cancel","ref":1}');
      };
      timers.push(setTimeout(cancel, deadline - Date.now()));
    });
    return frame === undefined ? null : answerIn(frame);
  } finally {
    for (const timer of timers) clearTimeout(timer);
    if (socket.readyState === WebSocket.OPEN) socket.close(1000);
  }
}
