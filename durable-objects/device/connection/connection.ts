/** One connection's OSCORE and block-wise layers, in both directions. */
import { type Bytes, randomBytes, toHex } from "../../../src/bytes.ts";
import { requestInBlocks } from "../../../src/coap/block-client.ts";
import { BlockServer } from "../../../src/coap/block-server.ts";
import { CoapError } from "../../../src/coap/error.ts";
import { Code, codeText, isRequest, type Message } from "../../../src/coap/message.ts";
import type { SecurityContext } from "../../../src/coap/oscore/context.ts";
import { answeringEcho } from "../../../src/coap/oscore/echo.ts";
import { oscoreOptionOf } from "../../../src/coap/oscore/option.ts";
import {
  protectRequest,
  protectResponse,
  unprotectRequest,
  unprotectResponse,
  type VerifiedRequest,
} from "../../../src/coap/oscore/protect.ts";
import { decodeFrame, encodeFrame } from "../../../src/coap/websocket.ts";
import { messageOf, Refusal } from "../../../src/errors.ts";
import { answerUnlessMuacp, muacpResponse } from "../../../src/muacp/binding.ts";
import { ourCapabilities } from "../../../src/muacp/capabilities.ts";
import { contextName } from "../../../src/muacp/device-names.ts";
import { type Header, headerIn } from "../../../src/muacp/framing.ts";
import { MAX_MESSAGE_BYTES } from "../../../src/muacp/message.ts";
import { log } from "../../../src/provider/log.ts";
import { MINUTE } from "../../../src/time.ts";
import { type BridgeEnv, bridgeSettings } from "../../bridge-env.ts";
import type { Account } from "../account/account.ts";
import type { Spend } from "../account/rate-limit.ts";
import type { ContextRow, Contexts } from "../keys/contexts.ts";
import { causeOfRefusal } from "../keys/failure-causes.ts";
import type { LastFailure } from "../keys/last-failure.ts";
import { withTag } from "../keys/request-tags.ts";
import { Conversations } from "./conversations.ts";
import { MissedRequests } from "./missed-requests.ts";
import { followSequence, type Restart, type SequenceMarks } from "./restarts.ts";

const VERIFIED = "verified";
/** Each block counts, since each is a write. A device that passes either limit is released. */
const REQUESTS_PER_MINUTE = 12_000;
const CONNECTIONS_PER_MINUTE = 60;
const TRANSFER_LIMITS = { maxBodyBytes: MAX_MESSAGE_BYTES, maxTransfers: 4, lifetimeMs: 2 * MINUTE };
/** How a peer's OSCORE layer refuses a request, unprotected (RFC 8613 §8.2). */
const OSCORE_REFUSALS: number[] = [Code.BadRequest, Code.Unauthorized, Code.BadOption];

/** A whole, verified request of the device. */
export interface HeardRequest {
  /** Of the µACP message in it, or 0. */
  correlation: number;
  /** Whether it is the first since the device restarted. Even `none` may be, if the device stores its counters. */
  restart: Restart;
  /** How long the device had made no request before it. */
  silence: number;
}

/** What the OSCORE layer knows of a request. */
interface Arrival extends Pick<HeardRequest, "silence"> {
  /** The sequence numbers that both sides have used or set aside. */
  exchanges: number;
  skippedNumbers: boolean;
}

/** What outlives hibernation. */
export interface Attachment {
  since: number;
  blockSize: number;
  /** The context of the latest verified request. Only the live connection has one. */
  context?: string;
  capabilitiesAskedAt?: number;
  sequenceMarks?: SequenceMarks;
  closed?: true;
}

export interface ConnectionParts {
  env: BridgeEnv;
  account: Account;
  contexts: Contexts;
  lastFailure: LastFailure;
  spend: Spend;
  live(): Connection | undefined;
  /** Gives the answer to a µACP message. */
  answer(bytes: Bytes): Promise<Bytes>;
  onKeyUsed(generation: number): void;
  onConnected(connection: Connection): void;
  onRequest(connection: Connection, request: HeardRequest): void;
}

export class Connection {
  readonly conversations: Conversations;
  readonly #socket: WebSocket;
  readonly #parts: ConnectionParts;
  readonly #blocks: BlockServer;
  /** What to do with the response to each request under way, by token. */
  readonly #awaited = new Map<string, (response: Message) => void>();
  readonly #closing = new AbortController();
  readonly #missed = new MissedRequests();
  #attachment: Attachment;

  constructor(socket: WebSocket, parts: ConnectionParts) {
    this.#socket = socket;
    this.#parts = parts;
    this.#attachment = socket.deserializeAttachment() as Attachment;
    this.#blocks = new BlockServer({ ...TRANSFER_LIMITS, blockSize: this.blockSize });
    this.conversations = new Conversations(this, { env: parts.env, account: parts.account });
  }

  get since(): number {
    return this.#attachment.since;
  }

  get blockSize(): number {
    return this.#attachment.blockSize;
  }

  get context(): string | undefined {
    return this.#attachment.context;
  }

  get isOpen(): boolean {
    return !this.#attachment.closed && this.#socket.readyState === WebSocket.OPEN;
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** The Worker passes the reason on in a Release. */
  close(reason: string): void {
    if (this.#attachment.closed) return;
    this.#attachment = { ...this.#attachment, closed: true };
    this.#closing.abort(new Error(reason));
    if (this.#socket.readyState !== WebSocket.CLOSED) this.#socket.close(1000, reason);
  }

  /** Everything that matters is stored, so the cure for any fault is that the device connects again. */
  closeOnFailure(work: Promise<unknown>): void {
    work.catch((error: unknown) => {
      if (!this.isOpen) return;
      if (!(error instanceof Refusal)) log("error", "device_link_failed", { cause: messageOf(error) });
      this.close(`${error instanceof Refusal ? error.code : "INTERNAL_ERROR"}. Connect again later.`);
    });
  }

  /** A frame that OSCORE does not verify gets no answer (µACP §9.9), and changes only the last failure. */
  async receive(frame: Bytes): Promise<void> {
    try {
      const message = decodeFrame(frame);
      if (isRequest(message)) await this.#serve(message);
      else if (message.code === Code.Empty) this.#missed.onAcknowledged(toHex(message.token));
      else this.#awaited.get(toHex(message.token))?.(message);
    } catch (error) {
      if (!(error instanceof CoapError)) throw error;
    }
  }

  /** Rejects when `over` aborts, and not before: the caller keeps the time. */
  request(request: Message, over: AbortSignal, onMissed?: () => void): Promise<Message> {
    const exchange = answeringEcho((block) => this.#exchange(block, over, onMissed));
    return requestInBlocks(request, exchange, {
      ...TRANSFER_LIMITS,
      blockSize: this.blockSize,
      requestTag: randomBytes(3),
    });
  }

  async #exchange(request: Message, over: AbortSignal, onMissed: (() => void) | undefined): Promise<Message> {
    const { contexts, lastFailure } = this.#parts;
    const row = contexts.find(this.context ?? "");
    if (!row) throw new Refusal("UNAUTHORIZED", "The device's key has been revoked.");
    const context = await contexts.open(row);
    over.throwIfAborted();
    const token = randomBytes(6);
    const { message, binding } = protectRequest(context, { ...request, token }, contexts.takeNumber(row.name));
    const { promise, resolve, reject } = Promise.withResolvers<Message>();
    const giveUp = (): void => reject(over.reason);
    over.addEventListener("abort", giveUp);
    this.#awaited.set(toHex(token), (response) => {
      if (!oscoreOptionOf(response) && OSCORE_REFUSALS.includes(response.code)) {
        const detail = `The device refused a request of the bridge with an unprotected ${codeText(response.code)}.`;
        return lastFailure.record({ code: "BRIDGE_REJECTED", detail });
      }
      resolve(unprotectResponse(context, binding, response));
      lastFailure.onVerified("response", row.name);
    });
    if (onMissed) this.#missed.watch(toHex(token), onMissed);
    this.#send(message);
    return promise.finally(() => {
      this.#missed.forget(toHex(token));
      this.#awaited.delete(toHex(token));
      over.removeEventListener("abort", giveUp);
    });
  }

  async #serve(outer: Message): Promise<void> {
    const { contexts, lastFailure, spend, onKeyUsed } = this.#parts;
    const named = this.#contextNamedBy(outer);
    if (!named) {
      const detail = "A request on the device's connection named a context that it does not have.";
      lastFailure.record({ code: "UNKNOWN_CONTEXT", detail });
    }
    const context = named && (await contexts.open(named));
    // The key may have been revoked meanwhile.
    const row = named && contexts.find(named.name);
    if (!context || !row || !this.isOpen) return;
    const { message: request, binding, window, sequenceNumber } = this.#verify(context, row, outer);
    // A device skips numbers when it restarts (RFC 8613 §B.1.1), but a lost datagram looks the same.
    const skippedNumbers = sequenceNumber > row.highest + 1;
    const silence = Date.now() - (row.seen_at ?? Date.now());
    spend("requests", REQUESTS_PER_MINUTE);
    contexts.recordRequest(row, window, withTag(row.tags, sequenceNumber, outer), Date.now());
    if (row.name !== this.context) this.#becomeLive(row.name);
    onKeyUsed(row.generation);
    lastFailure.onVerified("request", row.name);
    // A restart may have brought new firmware, with other limits.
    if (skippedNumbers && Date.now() - (this.#attachment.capabilitiesAskedAt ?? 0) >= MINUTE) this.#askCapabilities();
    const step = this.#blocks.receive(request, Date.now());
    const exchanges = sequenceNumber + row.unused_from;
    if ("request" in step) this.#onRequest(headerIn(step.request.payload), { exchanges, skippedNumbers, silence });
    const response =
      "response" in step ? step.response : this.#blocks.respond(request, await this.#answer(step.request), Date.now());
    this.#send(protectResponse(context, binding, response));
  }

  #onRequest(header: Header | undefined, { exchanges, skippedNumbers, silence }: Arrival): void {
    const shown = this.#restartShownBy(header, exchanges);
    if (shown === "evident") this.#missed.onRestart();
    const restart = shown === "none" && skippedNumbers ? "possible" : shown;
    this.#parts.onRequest(this, { correlation: header?.correlation ?? 0, restart, silence });
  }

  #restartShownBy(header: Header | undefined, exchanges: number): Restart {
    // A device that answers an ASK still knows of it, whatever Sequence ID it gives the answer.
    if (!header || (header.verb === "TELL" && this.conversations.isAsking(header.correlation))) return "none";
    const { marks, restart } = followSequence(this.#attachment.sequenceMarks ?? {}, header, exchanges);
    this.#remember({ sequenceMarks: marks });
    return restart;
  }

  #verify(context: SecurityContext, row: ContextRow, outer: Message): VerifiedRequest {
    try {
      return unprotectRequest(context, row, outer);
    } catch (error) {
      if (error instanceof CoapError) this.#parts.lastFailure.record(causeOfRefusal(context, row, outer));
      throw error;
    }
  }

  #contextNamedBy(request: Message): ContextRow | undefined {
    const { contexts } = this.#parts;
    const option = oscoreOptionOf(request) ?? {};
    // RFC 8613 §5.1 lets a client leave out the ID Context once the server knows it.
    return contexts.find(contextName(option)) ?? (option.kidContext ? undefined : contexts.find(this.context ?? ""));
  }

  async #answer(request: Message): Promise<Message> {
    const { contentFormat } = bridgeSettings(this.#parts.env);
    const other = answerUnlessMuacp(request, contentFormat, ourCapabilities);
    return other ?? muacpResponse(request, await this.#parts.answer(request.payload), contentFormat);
  }

  /** A fresh request has been verified here, so this is now the device's connection. */
  #becomeLive(context: string): void {
    this.#parts.spend("connections", CONNECTIONS_PER_MINUTE);
    const isNew = this.context === undefined;
    if (isNew) this.#parts.live()?.close("The device has connected again.");
    this.#remember({ context });
    if (isNew) this.#socket.send(VERIFIED);
    // Behind a gateway, an EDHOC device that restarts keeps its socket and shows only a new context.
    this.#askCapabilities();
    this.#parts.onConnected(this);
  }

  #askCapabilities(): void {
    this.#remember({ capabilitiesAskedAt: Date.now() });
    this.closeOnFailure(this.conversations.fetchCapabilities());
  }

  #remember(changes: Partial<Attachment>): void {
    this.#attachment = { ...this.#attachment, ...changes };
    this.#socket.serializeAttachment(this.#attachment);
  }

  #send(message: Message): void {
    if (this.isOpen) this.#socket.send(encodeFrame(message));
  }
}

/** Gives each connection a value of its own, made when it is first asked for. */
export function perConnection<Value>(create: (connection: Connection) => Value): (connection: Connection) => Value {
  const values = new WeakMap<Connection, Value>();
  return (connection) => {
    const value = values.get(connection) ?? create(connection);
    values.set(connection, value);
    return value;
  };
}
