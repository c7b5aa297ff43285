/**
 * Workers that wait for new messages in an Agent or a Room, or for the response to one request. Each holds a
 * hibernating WebSocket to the object and is told an id when there is news, so a long poll costs it no running time.
 */
const MAIL = { tag: "watcher", most: 200 };
const RESPONSE = { tag: "caller", most: 2000 };

/** A tag holds 256 characters. Two requests that share one only wake each other. */
function tagOf(request: string): string {
  return `request ${encodeURIComponent(request).slice(-240)}`;
}

export class Watchers {
  readonly #object: DurableObjectState;

  constructor(object: DurableObjectState) {
    this.#object = object;
  }

  /** The first thing that a watcher hears is `id`, so nothing can slip in between its read and its wait. */
  accept(id: number, request?: string): WebSocket {
    const { tag, most } = request === undefined ? MAIL : RESPONSE;
    const open = this.#object.getWebSockets(tag);
    // A disconnect does not always arrive, so room is made rather than refused. A live watcher comes back.
    if (open.length >= most) open[Math.floor(Math.random() * open.length)]?.close(1013, "Too many readers");
    const { 0: theirs, 1: ours } = new WebSocketPair();
    this.#object.acceptWebSocket(ours, request === undefined ? [tag] : [tag, tagOf(request)]);
    ours.send(String(id));
    return theirs;
  }

  announce(id: number, request?: string): void {
    for (const socket of this.#object.getWebSockets(request === undefined ? MAIL.tag : tagOf(request))) {
      if (socket.readyState === WebSocket.OPEN) socket.send(String(id));
    }
  }

  /** Each watcher then reads again, which checks its credential again. */
  dismiss(): void {
    for (const { tag } of [MAIL, RESPONSE]) {
      for (const socket of this.#object.getWebSockets(tag)) socket.close(1012, "Credentials changed");
    }
  }
}
