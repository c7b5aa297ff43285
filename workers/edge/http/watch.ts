/** The Worker's end of a watcher's socket. The object only says when there is news, so it can hibernate meanwhile. */
import { agentObjectName, type Env } from "../../../durable-objects/env.ts";
import { problemOf } from "../../../durable-objects/rpc/call.ts";
import { Refusal } from "../../../src/errors.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";
import { SECOND } from "../../../src/time.ts";

/** Asks an object for a WebSocket. */
export function dial(object: Pick<DurableObjectStub, "fetch">, path: string, headers = {}): Promise<Response> {
  return object
    .fetch(`https://object${path}`, { headers: { ...headers, Upgrade: "websocket" } })
    .catch((error: unknown) => Promise.reject(Refusal.from(problemOf(error))));
}

export function dialAgent(env: Pick<Env, "AGENT">, agent: AgentRef, path: string, headers = {}): Promise<Response> {
  return dial(env.AGENT.getByName(agentObjectName(agent)), path, headers);
}

/** @param request The nonce of a request, to hear of its response and of no other mail. */
export function watchAgent(env: Pick<Env, "AGENT">, agent: AgentRef, request?: string): Watch {
  const query = request === undefined ? "" : `?${new URLSearchParams({ request })}`;
  return new Watch(() => dialAgent(env, agent, `/watch${query}`));
}

/** Each wait that ends costs a read, and a request may make 10,000 calls. So past this many, waits are paced. */
const PROMPT_WAITS = 1000;
const PACE = SECOND / 10;

export class Watch {
  readonly #dial: () => Promise<Response>;
  #socket: WebSocket | undefined;
  #announced = 0;
  #announcements = 0;
  #dialledAt = 0;
  #waits = 0;
  #closed = false;
  #wake = (): void => {};

  /** @param dial Opens a socket on which the object says an id at once, and again whenever it has more. */
  constructor(dial: () => Promise<Response>) {
    this.#dial = dial;
  }

  /** Whether there is reason to read again before the deadline: an id beyond `lastId`, or a dropped socket. */
  changed(lastId: number, deadline: number): Promise<boolean> {
    return this.#wait(deadline, () => this.#announced > lastId);
  }

  /** Reads after each announcement, whatever its id, until a result is worth giving or the deadline has come. */
  async until<Result>(
    deadline: number,
    read: () => Promise<Result>,
    worth: (result: Result) => boolean,
  ): Promise<Result> {
    for (;;) {
      const heard = this.#announcements;
      const result = await read();
      if (worth(result) || Date.now() >= deadline) return result;
      if (!(await this.#wait(deadline, () => this.#announcements > heard))) return result;
    }
  }

  /** For a request that waits only once. */
  once<Result>(deadline: number, read: () => Promise<Result>, worth: (result: Result) => boolean): Promise<Result> {
    return this.until(deadline, read, worth).finally(() => this.close());
  }

  async #wait(deadline: number, hasNews: () => boolean): Promise<boolean> {
    if (++this.#waits > PROMPT_WAITS) await scheduler.wait(PACE);
    if (!this.#socket) await this.#connect(deadline);
    let timer: ReturnType<typeof setTimeout> | null = null;
    const changed = await new Promise<boolean>((resolve) => {
      timer = setTimeout(() => resolve(false), deadline - Date.now());
      this.#wake = (): void => {
        if (this.#closed) resolve(false);
        else if (!this.#socket || hasNews()) resolve(true);
      };
      this.#wake();
    });
    clearTimeout(timer);
    return changed;
  }

  close(): void {
    this.#closed = true;
    this.#socket?.close(1000);
    this.#socket = undefined;
    this.#wake();
  }

  async #connect(deadline: number): Promise<void> {
    // An object with too many watchers drops one for each that comes. Coming straight back would be a spin.
    const rest = Math.min(this.#dialledAt + SECOND, deadline) - Date.now();
    if (rest > 0) await scheduler.wait(rest);
    this.#dialledAt = Date.now();
    const { webSocket } = await this.#dial();
    if (!webSocket) return;
    const dropped = (): void => {
      if (this.#socket === webSocket) this.#socket = undefined;
      this.#wake();
    };
    webSocket.addEventListener("message", ({ data }) => {
      this.#announced = Number(data);
      this.#announcements++;
      this.#wake();
    });
    webSocket.addEventListener("close", dropped);
    webSocket.addEventListener("error", dropped);
    this.#socket = webSocket;
    webSocket.accept();
    if (this.#closed) this.close();
  }
}
