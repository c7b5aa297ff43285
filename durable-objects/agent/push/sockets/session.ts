/** One of an agent's WebSockets. It hibernates, so all that must be known of it then is in its attachment. */
import type { Enclosed } from "../../../../src/atp/stored-message.ts";
import { deliveriesCbor, deliveriesJson, deliveryCbor, deliveryJson } from "../../../../src/atp/stored-message.ts";
import { toCbor } from "../../../../src/cbor/edit.ts";
import { takesMore } from "../../../network/back-pressure.ts";
import type { SocketOptions } from "../../../rpc/socket-options.ts";

export type Ref = string | number;

export interface Attachment extends Pick<SocketOptions, "window" | "cbor" | "role"> {
  /** Absent from a socket that an earlier release accepted, which holds no leases. */
  id?: string;
  fingerprint: string;
  openedAt: number;
  sent: number;
  confirmed: number;
  unreadThrough?: number;
  /** The calls that wait, so that they can be answered if the object loses its memory. */
  waits?: Ref[];
  closedByUs?: boolean;
}

export function attachmentOf(socket: WebSocket): Attachment {
  return socket.deserializeAttachment() as Attachment;
}

export function attach(socket: WebSocket, changes: Partial<Attachment>): void {
  socket.serializeAttachment({ ...attachmentOf(socket), ...changes });
}

export function isOpen(socket: WebSocket): boolean {
  return socket.readyState === WebSocket.OPEN;
}

/** Its worker may still be at work, so its leases last until they run out. */
export function closeSocket(socket: WebSocket, code: number, reason: string): void {
  attach(socket, { closedByUs: true });
  socket.close(code, reason);
}

/** Sends frames in the socket's encoding. */
export class Outlet {
  readonly #socket: WebSocket;
  readonly #cbor: boolean;

  constructor(socket: WebSocket, { cbor }: Attachment = attachmentOf(socket)) {
    this.#socket = socket;
    this.#cbor = cbor;
  }

  send(frame: object): void {
    if (takesMore(this.#socket)) this.#socket.send(this.#cbor ? toCbor(frame) : JSON.stringify(frame));
  }

  sendMessage(message: Enclosed): void {
    if (takesMore(this.#socket)) this.#socket.send(this.#cbor ? deliveryCbor(message) : deliveryJson(message));
  }

  sendMessages(frame: object, messages: Enclosed[]): void {
    if (takesMore(this.#socket)) this.#socket.send((this.#cbor ? deliveriesCbor : deliveriesJson)(frame, messages));
  }
}
