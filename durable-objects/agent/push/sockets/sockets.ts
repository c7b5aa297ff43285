/** An agent's own WebSockets: who may have one, and what each frame does. */
import type { Frame } from "../../../../src/atp/frames.ts";
import { decodeFrame, parseFrame, refOf } from "../../../../src/atp/frames.ts";
import type { Mail } from "../../../../src/atp/mail.ts";
import { randomBytes, toBase64Url } from "../../../../src/bytes.ts";
import { ERROR_STATUS, Refusal } from "../../../../src/errors.ts";
import { ackRequest, extendRequest, releaseRequest } from "../../../../src/provider/leases.ts";
import { validate } from "../../../../src/validation/validate.ts";
import { problemOf } from "../../../rpc/call.ts";
import type { SocketOptions } from "../../../rpc/socket-options.ts";
import type { Core } from "../../core.ts";
import type { Feature, FeatureAccess } from "../../feature.ts";
import { confirm, push } from "./cursor.ts";
import { Sends } from "./sends.ts";
import { type Attachment, attachmentOf, closeSocket, isOpen, Outlet, type Ref } from "./session.ts";
import { answerForgottenWaits, Waits } from "./waits.ts";

declare module "../../feature.ts" {
  interface FeatureAccess {
    sockets: number;
  }
}

/** By role: a socket's tag, and how many there may be. */
const READERS = { tag: "agent", most: 32 };
const ROLES = { calls: { tag: "calls", most: 128 }, poll: { tag: "poll", most: 2000 } };
const TAGS = [READERS, ...Object.values(ROLES)].map(({ tag }) => tag);
/** Close codes that a client only repeats. */
const OUR_CODES = [1013, 4401];

type Parts = Pick<
  Core,
  "object" | "db" | "account" | "authenticator" | "mailbox" | "leases" | "dispatcher" | "inbox" | "sent" | "submitter"
>;

export class Sockets implements Feature {
  readonly #parts: Parts;
  readonly #sends: Sends;
  readonly #waits: Waits;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#sends = new Sends(parts);
    this.#waits = new Waits(parts);
    for (const socket of this.#open(...TAGS)) answerForgottenWaits(socket);
  }

  #open(...tags: string[]): WebSocket[] {
    return tags.flatMap((tag) => this.#parts.object.getWebSockets(tag)).filter(isOpen);
  }

  #isOurs(socket: WebSocket): boolean {
    return TAGS.includes(this.#parts.object.getTags(socket)[0] ?? "");
  }

  /** A disconnect does not always arrive, so the oldest make way. One that holds leases or waits for them never does. */
  #makeRoom({ tag, most }: typeof READERS): void {
    const open = this.#open(tag);
    if (open.length < most) return;
    const holders = this.#parts.leases.sockets();
    const [oldest] = open
      .map((socket) => ({ socket, ...attachmentOf(socket) }))
      .filter(({ id, role, waits = [] }) => !(id && holders.has(id)) && (role === "poll" || waits.length === 0))
      .sort((one, other) => one.openedAt - other.openedAt);
    if (oldest) closeSocket(oldest.socket, 1013, "Too many sockets");
    else
      throw new Refusal("RATE_LIMITED", `This agent has its limit of ${most} sockets, and all are at work. Use HTTP.`, {
        retry_after: 60,
      });
  }

  async accept({ credential, after, window, cbor, role }: SocketOptions): Promise<WebSocket> {
    const { object, account, authenticator, mailbox } = this.#parts;
    await authenticator.authenticate(credential);
    const start = mailbox.cursor(after);
    const kind = role ? ROLES[role] : READERS;
    this.#makeRoom(kind);
    const { 0: theirs, 1: ours } = new WebSocketPair();
    const attachment: Attachment = {
      ...{
        id: toBase64Url(randomBytes(9)),
        fingerprint: authenticator.fingerprintOf(credential),
        openedAt: Date.now(),
      },
      ...{ window, cbor, role, sent: start, confirmed: start, unreadThrough: after === undefined ? mailbox.lastId : 0 },
    };
    object.acceptWebSocket(ours, [kind.tag]);
    object.setWebSocketAutoResponse(new WebSocketRequestResponsePair("ping", "pong"));
    ours.serializeAttachment(attachment);
    if (role !== "poll")
      new Outlet(ours, attachment).send({ type: "ready", address: account.address.text, after_id: start, window });
    push(mailbox, ours);
    return theirs;
  }

  onStored(mail: Mail): void {
    this.#sends.onStored(mail);
  }

  onMail(): void {
    this.#sends.sendResponses();
    this.#waits.onMail();
    for (const socket of this.#open(READERS.tag)) push(this.#parts.mailbox, socket);
  }

  /** Closes those whose credential no longer holds. */
  onRevoked(): void {
    for (const socket of this.#open(...TAGS)) {
      if (!this.#parts.authenticator.isStillValid(attachmentOf(socket).fingerprint))
        closeSocket(socket, 4401, "The credential is revoked");
    }
  }

  listAccess(): Pick<FeatureAccess, "sockets"> {
    return { sockets: this.#open(READERS.tag, ROLES.calls.tag).length };
  }

  /** No credential from before a lockdown holds. */
  onLockdown(): void {
    this.onRevoked();
  }

  /** Gives the fields of the result, unless the call sends its own. */
  #call(
    socket: WebSocket,
    ref: Ref | undefined,
    { call, fields }: Frame & { type: "call" },
  ): object | Promise<object> | undefined {
    const { dispatcher, inbox } = this.#parts;
    if (call === "ack") return inbox.acknowledge(validate(ackRequest, fields, "The frame"));
    if (call === "release") return dispatcher.release(validate(releaseRequest, fields, "The frame"));
    if (call === "extend")
      return dispatcher.extend(validate(extendRequest, fields, "The frame"), attachmentOf(socket).id);
    return void this.#waits[call](socket, ref, fields);
  }

  #confirm(socket: WebSocket, { type, through }: Frame & { through: number }): object | Promise<object> {
    confirm(this.#parts.mailbox, socket, through);
    return type === "ack" ? this.#parts.inbox.acknowledge({ through }) : {};
  }

  async onFrame(socket: WebSocket, data: string | ArrayBuffer): Promise<void> {
    if (!this.#isOurs(socket)) return;
    const attachment = attachmentOf(socket);
    if (!this.#parts.authenticator.isStillValid(attachment.fingerprint)) return this.onRevoked();
    const outlet = new Outlet(socket, attachment);
    let label: { ref?: Ref } = {};
    try {
      const incoming = decodeFrame(data);
      const ref = refOf(incoming);
      if (ref !== undefined) label = { ref };
      const frame = parseFrame(incoming);
      const length = typeof data === "string" ? data.length : data.byteLength;
      if (frame.type === "send")
        return outlet.send({
          type: "result",
          ...label,
          ...(await this.#sends.send(socket, frame, attachment.fingerprint, length)),
        });
      const result = await (frame.type === "call" ? this.#call(socket, ref, frame) : this.#confirm(socket, frame));
      if (result && ref !== undefined) outlet.send({ type: "result", ...label, status: 200, ...result });
    } catch (error) {
      const problem = problemOf(error);
      outlet.send({ type: "error", ...label, status: ERROR_STATUS[problem.error], ...problem });
    }
  }

  /** When a worker's end closes, its leases end. A poll closes cleanly once it is about to pass them on. */
  onClose(socket: WebSocket, code: number): void {
    if (!this.#isOurs(socket)) return;
    const { db, dispatcher } = this.#parts;
    const attachment = attachmentOf(socket);
    if (socket.readyState !== WebSocket.CLOSED) socket.close(1000);
    this.#waits.cancelAll(socket);
    const { id, role, closedByUs } = attachment;
    if (!id || closedByUs || OUR_CODES.includes(code) || !db.exists || db.readOnly) return;
    if (role !== "poll") dispatcher.onSocketClosed(id);
    else if (code !== 1000) dispatcher.onPollAbandoned(id);
  }
}
