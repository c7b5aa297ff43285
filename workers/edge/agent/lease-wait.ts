/**
 * Holds a request for leases open. It waits on a socket to the Agent, which can hibernate meanwhile, and which gives
 * each message to one waiter.
 *
 * A client that has died must get none, and its death shows only when a write to it fails. So the answer begins at
 * once, with the white space that JSON allows. If the socket then ends in any way but a clean close, the Agent takes
 * back what it has leased on it.
 */
import type { Env } from "../../../durable-objects/env.ts";
import type { AgentCaller } from "../../../durable-objects/rpc/credential.ts";
import { socketHeaders } from "../../../durable-objects/rpc/socket-options.ts";
import { utf8 } from "../../../src/bytes.ts";
import type { Problem } from "../../../src/errors.ts";
import { Refusal } from "../../../src/errors.ts";
import type { LeaseRequest } from "../../../src/provider/leases.ts";
import { SECOND } from "../../../src/time.ts";
import { jsonText } from "../../responses.ts";
import { UNBUFFERED } from "../http/event-stream.ts";
import { dialAgent } from "../http/watch.ts";

export const NO_LEASES = '{"messages":[]}';
const MESSAGES = '"messages":';
/** An Agent ends a wait early when it wakes. If it keeps doing so, the client's next request can go on. */
const MAX_WAITS = 10;
/** Milliseconds: between writes to a waiting client, for a nearby one's death to show, and for the Agent's answer. */
const TIME = { heartbeat: SECOND, probe: 5, grace: 5 * SECOND };
const CLOSE = { clean: 1000, abandoned: 4000 };

/** The JSON of the answer, unless the wait has ended with nothing. */
function leasesIn(frame: string): string | undefined {
  const messages = frame.slice(frame.indexOf(MESSAGES));
  return frame.startsWith('{"type":"result"') && !messages.startsWith(`${MESSAGES}[]`) ? `{${messages}` : undefined;
}

async function dial(env: Env, caller: AgentCaller): Promise<WebSocket> {
  const options = { credential: caller.credential, window: 1, cbor: false, role: "poll" } as const;
  const response = await dialAgent(env, caller, "/socket", socketHeaders(options));
  if (!response.webSocket) throw Refusal.from(await response.json<Problem>());
  return response.webSocket;
}

/** One wait, which the Agent may end early. */
class Wait {
  readonly #socket: WebSocket;
  readonly #timers: ReturnType<typeof setTimeout>[] = [];
  readonly #frame = Promise.withResolvers<string>();
  readonly #closed = Promise.withResolvers<number>();

  constructor(socket: WebSocket, request: LeaseRequest, deadline: number) {
    this.#socket = socket;
    socket.addEventListener("message", ({ data }) => this.#frame.resolve(String(data)));
    socket.addEventListener("close", ({ code }) => this.#end(code));
    socket.addEventListener("error", () => this.#end(CLOSE.abandoned));
    socket.accept();
    socket.send(JSON.stringify({ ...request, type: "lease", ref: 1 }));
    // To close at the deadline could cross a message that has just been leased. A cancel gets the one answer.
    const cancel = (): void => {
      if (socket.readyState === WebSocket.OPEN) socket.send('{"type":"cancel","ref":1}');
    };
    const left = deadline - Date.now();
    this.#timers.push(
      setTimeout(cancel, left),
      setTimeout(() => this.abandon(), left + TIME.grace),
    );
  }

  /** Gives leases only once the Agent has let them go. */
  async leases(showLife: () => void): Promise<string | undefined> {
    const leases = leasesIn(await this.#frame.promise);
    if (leases) showLife();
    if (leases) await scheduler.wait(TIME.probe);
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.close(CLOSE.clean);
    return (await this.#closed.promise) === CLOSE.clean ? leases : undefined;
  }

  abandon(): void {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.close(CLOSE.abandoned);
    this.#end(CLOSE.abandoned);
  }

  #end(code: number): void {
    for (const timer of this.#timers) clearTimeout(timer);
    this.#frame.resolve("");
    this.#closed.resolve(code);
  }
}

/** Only the first refusal can be an HTTP error. After a later one the answer is empty, and the next request meets it. */
export async function waitForLeases(env: Env, caller: AgentCaller, request: LeaseRequest): Promise<Response> {
  const deadline = Date.now() + request.wait * SECOND;
  let wait = new Wait(await dial(env, caller), request, deadline);
  let isGone = false;
  const answer = async (showLife: () => void): Promise<string> => {
    for (let waits = 1; ; waits++) {
      const leases = await wait.leases(showLife);
      if (leases || isGone || waits === MAX_WAITS || Date.now() >= deadline) return leases ?? NO_LEASES;
      wait = new Wait(await dial(env, caller), request, deadline);
      if (isGone) wait.abandon();
    }
  };
  const stream = new ReadableStream<Uint8Array>({
    start(controller) {
      const write = (text: string): void => void (isGone || controller.enqueue(utf8(text)));
      const heartbeat = setInterval(() => write(" "), TIME.heartbeat);
      void answer(() => write(" "))
        .catch(() => NO_LEASES)
        .then((text) => {
          clearInterval(heartbeat);
          write(text);
          if (!isGone) controller.close();
        });
    },
    cancel() {
      isGone = true;
      wait.abandon();
    },
  });
  return jsonText(stream, 200, UNBUFFERED);
}
