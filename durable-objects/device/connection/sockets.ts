/**
 * The hibernating WebSockets from the bridge Worker, one for each connection that claims to be this device. Binary
 * frames are CoAP. The Worker's text frames give the mailbox's last id, and ours says that the device is verified.
 */
import { type Attachment, Connection, type ConnectionParts } from "./connection.ts";

const MAX_UNVERIFIED = 16;

export class Sockets {
  readonly #object: DurableObjectState;
  readonly #parts: ConnectionParts;
  readonly #known = new WeakMap<WebSocket, Connection>();

  constructor(object: DurableObjectState, parts: Omit<ConnectionParts, "live">) {
    this.#object = object;
    this.#parts = { ...parts, live: () => this.live() };
  }

  connectionOf(socket: WebSocket): Connection {
    const connection = this.#known.get(socket) ?? new Connection(socket, this.#parts);
    this.#known.set(socket, connection);
    return connection;
  }

  #open(): Connection[] {
    return this.#object
      .getWebSockets()
      .map((socket) => this.connectionOf(socket))
      .filter((connection) => connection.isOpen);
  }

  /** The one on which the device has been verified. */
  live(): Connection | undefined {
    return this.#open().find((connection) => connection.context !== undefined);
  }

  /** Room is made among the unverified, oldest first, so that strangers cannot keep the device itself out. */
  accept(blockSize: number): WebSocket {
    const unverified = this.#open().filter((connection) => connection.context === undefined);
    if (unverified.length >= MAX_UNVERIFIED) {
      unverified.sort((one, other) => one.since - other.since)[0]?.close("Too many connections. Try again.");
    }
    const { 0: theirs, 1: ours } = new WebSocketPair();
    this.#object.acceptWebSocket(ours);
    ours.serializeAttachment({ since: Date.now(), blockSize } satisfies Attachment);
    return theirs;
  }

  closeAll(reason: string): void {
    for (const connection of this.#open()) connection.close(reason);
  }
}
