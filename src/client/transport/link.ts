/**
 * Carries each call on the client's one WebSocket while that is open, and by HTTP otherwise. A socket is opened for a
 * loop or for busy traffic, and closed as soon as it is idle, since an open one keeps a process alive.
 */
import { SECOND } from "../../time.ts";
import { onAbort, unlessAborted, within } from "./abort.ts";
import { Socket, type SocketCall } from "./socket.ts";
import { PATIENCE, type Transport } from "./transport.ts";

/** Milliseconds with no call, after which traffic is over. */
const IDLE = 100;
/** This many calls in a row repay the two that open a socket. */
const BUSY = 16;
/** How long a loop's call waits for a socket that is opening. */
const OPENING = 2 * SECOND;
const PAUSE = { first: SECOND, longest: 60 * SECOND };

/** There, a socket or a promise must not outlast the request that made it, and one client may serve many. */
export const IN_WORKER = "WebSocketPair" in globalThis;

export interface Carriers<Answer> {
  /** Undefined for a call that no frame can carry. */
  socket: ((socket: Socket) => Promise<Answer>) | undefined;
  http(): Promise<Answer>;
}

export class Link {
  readonly #transport: Transport;
  readonly #holders = new Set<() => void>();
  #socket: Socket | undefined;
  #opening: { done: Promise<void>; until: number; abort: AbortController } | undefined;
  #failures = 0;
  #openAfter = 0;
  #calls = 0;
  #inARow = 0;
  #idleSince = 0;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** While it is open. */
  get socket(): Socket | undefined {
    return this.#socket;
  }

  /**
   * Asks for a socket until the function that it gives is called.
   * @param onChange Called when one has opened or closed.
   */
  hold(onChange: () => void = () => {}): () => void {
    const holder = (): void => onChange();
    this.#holders.add(holder);
    return () => {
      this.#holders.delete(holder);
      this.#closeWhenIdle();
    };
  }

  /** Waits a little for the socket that a holder has asked for. */
  async ready(signal: AbortSignal | undefined): Promise<void> {
    this.#openIfWanted();
    const { done, until = 0 } = this.#opening ?? {};
    if (done && until > Date.now()) await within(until - Date.now(), unlessAborted(done, signal));
  }

  /** One attempt at a call. */
  async carry<Answer>({ socket, http }: Carriers<Answer>, { waits }: SocketCall = {}): Promise<Answer> {
    if (this.#calls++ === 0 && Date.now() - this.#idleSince > IDLE) this.#inARow = 0;
    if (socket) this.#inARow++;
    this.#openIfWanted();
    try {
      return await (socket && this.#socket && (!waits || this.#socket.canWait) ? socket(this.#socket) : http());
    } finally {
      this.#calls--;
      this.#closeWhenIdle();
    }
  }

  #openIfWanted(): void {
    if (this.#socket || this.#opening || (this.#holders.size === 0 && this.#inARow < BUSY)) return;
    if (typeof WebSocket !== "function" || IN_WORKER || this.#transport.hasOwnFetch) return;
    if (Date.now() < this.#openAfter) return;
    const abort = new AbortController();
    const done = this.#open(abort.signal)
      // HTTP carries the calls meanwhile, and reports whatever is wrong with the provider.
      .catch(() => {
        if (!abort.signal.aborted) this.#openAfter = Math.max(this.#openAfter, Date.now() + PAUSE.first);
      })
      .finally(() => {
        this.#opening = undefined;
      });
    this.#opening = { done, until: Date.now() + OPENING, abort };
  }

  async #open(signal: AbortSignal): Promise<void> {
    const { url } = this.#transport;
    const call = { body: { ttl: 60 }, signal };
    const { ticket } = await this.#transport.once<{ ticket: string }>("POST", "/v1/tickets", call);
    const socket = new WebSocket(
      `ws${url.slice("http".length)}/v1/socket?push=false&ticket=${encodeURIComponent(ticket)}`,
    );
    const isOpen = await opened(socket, signal);
    if (!isOpen) return signal.aborted ? undefined : this.#onFailure();
    const openedAt = Date.now();
    this.#socket = new Socket(socket, url, () => {
      const wasIdle = this.#socket === undefined;
      this.#socket = undefined;
      if (wasIdle || Date.now() - openedAt > PAUSE.longest) this.#failures = 0;
      else this.#onFailure();
      for (const holder of this.#holders) holder();
    });
    for (const holder of this.#holders) holder();
  }

  /** A proxy may refuse sockets, swallow their frames or cut them short, and the agent may have all that it can have. */
  #onFailure(): void {
    const pause = Math.min(PAUSE.first * (4 ** this.#failures++ - 1), PAUSE.longest);
    this.#openAfter = Date.now() + pause;
  }

  #closeWhenIdle(): void {
    this.#idleSince = Date.now();
    const isInUse = (): boolean => this.#calls > 0 || this.#holders.size > 0;
    if (this.#idleTimer || isInUse() || !(this.#socket || this.#opening)) return;
    const check = (): void => {
      const left = Math.min(IDLE, this.#idleSince + IDLE - Date.now());
      this.#idleTimer = left > 0 && !isInUse() ? setTimeout(check, left) : undefined;
      if (this.#idleTimer || isInUse()) return;
      const socket = this.#socket;
      this.#socket = undefined;
      this.#opening?.abort.abort();
      socket?.close();
    };
    check();
  }
}

/** Closes it unless frames pass both ways in time. */
async function opened(socket: WebSocket, signal: AbortSignal): Promise<boolean> {
  let release = (): void => {};
  const outcome = new Promise<boolean>((resolve) => {
    socket.addEventListener("open", () => socket.send("ping"));
    socket.addEventListener("message", ({ data }) => data === "pong" && resolve(true));
    for (const end of ["close", "error"] as const) socket.addEventListener(end, () => resolve(false));
    release = onAbort(signal, () => resolve(false));
  });
  const isOpen = (await within(PATIENCE * SECOND, outcome)) === true;
  release();
  if (!isOpen) socket.close();
  return isOpen;
}
