/** An agent's own WebSockets. They hibernate, so all that is known of each is in its attachment. */
import { decodeFrame, type Frame, parseFrame, refOf } from "../../../src/atp/frames.ts";
import { cborOf, jsonOf } from "../../../src/atp/mail.ts";
import { metaOf, type StoredMessage } from "../../../src/atp/stored-message.ts";
import { acceptance } from "../../../src/atp/transfer-answer.ts";
import { toCbor, withMembers } from "../../../src/cbor/edit.ts";
import { ERROR_STATUS, Refusal } from "../../../src/errors.ts";
import { Turns } from "../../../src/turns.ts";
import { takesMore } from "../../network/back-pressure.ts";
import { problemOf, unwrap } from "../../rpc/call.ts";
import type { SocketOptions } from "../../rpc/socket-options.ts";
import type { Core } from "../core.ts";
import type { Feature, FeatureAccess } from "../feature.ts";
import type { Submitted } from "../outbox/submit.ts";

declare module "../feature.ts" {
  interface FeatureAccess {
    sockets: number;
  }
}

const SOCKET_TAG = "agent";
const MAX_SOCKETS = 32;
const WINDOW_BYTES = 4 * 1024 * 1024;
const MAX_UNANSWERED_BYTES = 16 * 1024 * 1024;
/** What a waiting frame is taken to cost beyond its own length. */
const FRAME_OVERHEAD = 2048;

interface Reader extends Pick<SocketOptions, "window" | "cbor"> {
  fingerprint: string;
  openedAt: number;
  sent: number;
  confirmed: number;
}

function sendFrame(socket: WebSocket, { cbor }: Reader, frame: object): void {
  if (takesMore(socket)) socket.send(cbor ? toCbor(frame) : JSON.stringify(frame));
}

function messageFrame(message: StoredMessage, cbor: boolean): string | Uint8Array {
  const frame = { type: "message", id: message.id, meta: metaOf(message, cbor) };
  if (cbor) return withMembers(toCbor(frame), { envelope: cborOf(message.body) });
  return `${JSON.stringify(frame).slice(0, -1)},"envelope":${jsonOf(message.body)}}`;
}

function readerOf(socket: WebSocket): Reader {
  return socket.deserializeAttachment() as Reader;
}

type Parts = Pick<Core, "object" | "account" | "authenticator" | "mailbox" | "inbox" | "submitter">;

export class Sockets implements Feature {
  readonly #parts: Parts;
  /** The runtime hands over a frame while the one before is still awaiting, and sends must keep their order. */
  readonly #sends = new Turns();
  #unansweredBytes = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #open(): WebSocket[] {
    return this.#parts.object.getWebSockets(SOCKET_TAG).filter((socket) => socket.readyState === WebSocket.OPEN);
  }

  async accept({ credential, after, window, cbor }: SocketOptions): Promise<WebSocket> {
    const { object, account, authenticator, mailbox } = this.#parts;
    await authenticator.authenticate(credential);
    const start = mailbox.cursor(after);
    // A disconnect does not always arrive, so the oldest make way.
    const newestFirst = this.#open().sort((one, other) => readerOf(other).openedAt - readerOf(one).openedAt);
    for (const socket of newestFirst.slice(MAX_SOCKETS - 1)) socket.close(1013, "Too many sockets");
    const { 0: theirs, 1: ours } = new WebSocketPair();
    const fingerprint = authenticator.fingerprintOf(credential);
    const reader = { fingerprint, openedAt: Date.now(), window, cbor, sent: start, confirmed: start };
    object.acceptWebSocket(ours, [SOCKET_TAG]);
    object.setWebSocketAutoResponse(new WebSocketRequestResponsePair("ping", "pong"));
    ours.serializeAttachment(reader);
    sendFrame(ours, reader, { type: "ready", address: account.address.text, after_id: start, window });
    this.#push(ours);
    return theirs;
  }

  /** Sends what the window allows. The rest stays in the mailbox, however long the client does not read. */
  #push(socket: WebSocket): void {
    const { mailbox } = this.#parts;
    const reader = readerOf(socket);
    const messages = reader.window - (reader.sent - reader.confirmed);
    if (reader.sent >= mailbox.lastId || messages <= 0 || !takesMore(socket)) return;
    const bytes = WINDOW_BYTES - mailbox.bytesBetween(reader.confirmed, reader.sent);
    if (bytes <= 0) return;
    const page = mailbox.read(reader.sent, messages, bytes);
    if (page.missed > 0) sendFrame(socket, reader, { type: "missed", count: page.missed });
    for (const message of page.messages) socket.send(messageFrame(message, reader.cbor));
    socket.serializeAttachment({ ...reader, sent: page.lastId, confirmed: reader.confirmed + page.missed });
  }

  onMail(): void {
    for (const socket of this.#open()) this.#push(socket);
  }

  /** Closes those whose credential no longer holds. */
  onRevoked(): void {
    for (const socket of this.#open()) {
      if (!this.#parts.authenticator.isStillValid(readerOf(socket).fingerprint))
        socket.close(4401, "The credential is revoked");
    }
  }

  listAccess(): Pick<FeatureAccess, "sockets"> {
    return { sockets: this.#open().length };
  }

  /** No credential from before a lockdown holds. */
  onLockdown(): void {
    this.onRevoked();
  }

  async #send({ draft, cbor }: Frame & { type: "send" }, fingerprint: string, length: number): Promise<object> {
    if (this.#unansweredBytes > MAX_UNANSWERED_BYTES) {
      throw new Refusal("RATE_LIMITED", "Too many sends are unanswered. Wait for their results.", { retry_after: 1 });
    }
    this.#unansweredBytes += length + FRAME_OVERHEAD;
    try {
      return await this.#sends.take(async () => {
        await this.#parts.authenticator.authenticate({ kind: "ticket", fingerprint });
        const [answer] = await this.#parts.submitter.submit([{ draft, cbor }]);
        return { ...acceptance(unwrap(answer as Submitted), answer?.bounced), status: 202 };
      });
    } finally {
      this.#unansweredBytes -= length + FRAME_OVERHEAD;
    }
  }

  async #confirm(socket: WebSocket, { type, through }: Frame & { through: number }): Promise<object> {
    const reader = readerOf(socket);
    if (through > reader.sent) {
      throw new Refusal("INVALID_FRAME", `through is ${through}, but the last id sent here is ${reader.sent}.`);
    }
    socket.serializeAttachment({ ...reader, confirmed: Math.max(reader.confirmed, through) });
    this.#push(socket);
    return { status: 200, ...(type === "ack" && (await this.#parts.inbox.acknowledge(through))) };
  }

  async onFrame(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
    if (!this.#parts.object.getTags(socket).includes(SOCKET_TAG)) return;
    const reader = readerOf(socket);
    if (!this.#parts.authenticator.isStillValid(reader.fingerprint)) return this.onRevoked();
    let label: { ref?: string | number } = {};
    try {
      const incoming = decodeFrame(data);
      const ref = refOf(incoming);
      if (ref !== undefined) label = { ref };
      const frame = parseFrame(incoming);
      const length = typeof data === "string" ? data.length : data.byteLength;
      const result = await (frame.type === "send"
        ? this.#send(frame, reader.fingerprint, length)
        : this.#confirm(socket, frame));
      if (frame.type === "send" || ref !== undefined)
        sendFrame(socket, reader, { type: "result", ...label, ...result });
    } catch (error) {
      const problem = problemOf(error);
      sendFrame(socket, reader, { type: "error", ...label, status: ERROR_STATUS[problem.error], ...problem });
    }
  }
}
