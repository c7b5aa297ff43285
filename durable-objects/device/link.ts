/** One connection's OSCORE and block-wise layers, in both directions. */
import { type Bytes, randomBytes, toHex } from "../../src/bytes.ts";
import { requestInBlocks } from "../../src/coap/block-client.ts";
import { BlockServer } from "../../src/coap/block-server.ts";
import { CoapError } from "../../src/coap/error.ts";
import { isRequest, type Message } from "../../src/coap/message.ts";
import { answeringEcho } from "../../src/coap/oscore/echo.ts";
import { oscoreOptionOf } from "../../src/coap/oscore/option.ts";
import { protectRequest, protectResponse, unprotectRequest, unprotectResponse } from "../../src/coap/oscore/protect.ts";
import { decodeFrame, encodeFrame } from "../../src/coap/websocket.ts";
import { messageOf, Refusal } from "../../src/errors.ts";
import { answerUnlessMuacp, muacpResponse } from "../../src/muacp/binding.ts";
import { ourCapabilities } from "../../src/muacp/capabilities.ts";
import { contextName } from "../../src/muacp/device-names.ts";
import { MAX_MESSAGE_BYTES } from "../../src/muacp/message.ts";
import { log } from "../../src/provider/log.ts";
import { MINUTE } from "../../src/time.ts";
import { bridgeSettings } from "./env.ts";
import { noteKeyInUse } from "./keying.ts";
import { Session } from "./session.ts";
import type { DeviceState } from "./state.ts";

const VERIFIED = "verified";
/** Each block counts, since each is a write. A device that passes either limit is released. */
const REQUESTS_PER_MINUTE = 12_000;
const CONNECTIONS_PER_MINUTE = 60;
const TRANSFER_LIMITS = { maxBodyBytes: MAX_MESSAGE_BYTES, maxTransfers: 4, lifetimeMs: 2 * MINUTE };

/** What outlives hibernation. */
export interface LinkFacts {
  since: number;
  blockSize: number;
  /** The context of the latest verified request. Only the live link has one. */
  context?: string;
  closed?: true;
}

export class Link {
  readonly #socket: WebSocket;
  readonly #state: DeviceState;
  readonly #blocks: BlockServer;
  /** What to do with the response to each request under way, by token. */
  readonly #awaited = new Map<string, (response: Message) => void>();
  readonly #closing = new AbortController();
  #facts: LinkFacts;
  #session: Session | undefined;

  constructor(socket: WebSocket, state: DeviceState) {
    this.#socket = socket;
    this.#state = state;
    this.#facts = socket.deserializeAttachment() as LinkFacts;
    this.#blocks = new BlockServer({ ...TRANSFER_LIMITS, blockSize: this.blockSize });
  }

  get since(): number {
    return this.#facts.since;
  }

  get blockSize(): number {
    return this.#facts.blockSize;
  }

  get context(): string | undefined {
    return this.#facts.context;
  }

  get isOpen(): boolean {
    return !this.#facts.closed && this.#socket.readyState === WebSocket.OPEN;
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  get session(): Session {
    this.#session ??= new Session(this, this.#state);
    return this.#session;
  }

  /** The Worker passes the reason on in a Release. */
  close(reason: string): void {
    if (this.#facts.closed) return;
    this.#facts = { ...this.#facts, closed: true };
    this.#closing.abort(new Error(reason));
    if (this.#socket.readyState !== WebSocket.CLOSED) this.#socket.close(1000, reason);
  }

  /** Everything that matters is stored, so the cure for any fault is that the device connects again. */
  guard(work: Promise<unknown>): void {
    work.catch((error: unknown) => {
      if (!this.isOpen) return;
      if (!(error instanceof Refusal)) log("error", "device_link_failed", { cause: messageOf(error) });
      this.close(`${error instanceof Refusal ? error.code : "INTERNAL_ERROR"}. Connect again later.`);
    });
  }

  /** A frame that OSCORE does not verify gets no answer, and changes nothing (µACP §9.9). */
  async receive(frame: Bytes): Promise<void> {
    try {
      const message = decodeFrame(frame);
      if (isRequest(message)) await this.#serve(message);
      else this.#awaited.get(toHex(message.token))?.(message);
    } catch (error) {
      if (!(error instanceof CoapError)) throw error;
    }
  }

  /** Rejects when `over` aborts, and not before: the caller keeps the time. */
  request(request: Message, over: AbortSignal): Promise<Message> {
    const exchange = answeringEcho((block) => this.#exchange(block, over));
    return requestInBlocks(request, exchange, {
      ...TRANSFER_LIMITS,
      blockSize: this.blockSize,
      requestTag: randomBytes(3),
    });
  }

  async #exchange(request: Message, over: AbortSignal): Promise<Message> {
    const { contexts } = this.#state;
    const row = contexts.find(this.context ?? "");
    if (!row) throw new Refusal("UNAUTHORIZED", "The device's key has been revoked.");
    const context = await contexts.open(row);
    over.throwIfAborted();
    const token = randomBytes(6);
    const { message, binding } = protectRequest(context, { ...request, token }, contexts.takeNumber(row.name));
    const { promise, resolve, reject } = Promise.withResolvers<Message>();
    const giveUp = (): void => reject(over.reason);
    over.addEventListener("abort", giveUp);
    this.#awaited.set(toHex(token), (response) => resolve(unprotectResponse(context, binding, response)));
    this.#send(message);
    return promise.finally(() => {
      this.#awaited.delete(toHex(token));
      over.removeEventListener("abort", giveUp);
    });
  }

  async #serve(outer: Message): Promise<void> {
    const { contexts } = this.#state;
    const option = oscoreOptionOf(outer) ?? {};
    // RFC 8613 §5.1 lets a client leave out the ID Context once the server knows it.
    const named =
      contexts.find(contextName(option)) ?? (option.kidContext ? undefined : contexts.find(this.context ?? ""));
    const context = named && (await contexts.open(named));
    const row = named && contexts.find(named.name);
    if (!context || !row || !this.isOpen) return;
    const { message: request, binding, window } = unprotectRequest(context, row, outer);
    this.#state.spend("requests", REQUESTS_PER_MINUTE);
    contexts.recordRequest(row, window, Date.now());
    if (row.name !== this.context) this.#adopt(row.name);
    noteKeyInUse(this.#state, row.generation);
    const step = this.#blocks.receive(request, Date.now());
    const response =
      "response" in step ? step.response : this.#blocks.respond(request, await this.#answer(step.request), Date.now());
    this.#send(protectResponse(context, binding, response));
  }

  async #answer(request: Message): Promise<Message> {
    const { contentFormat } = bridgeSettings(this.#state.env);
    const other = answerUnlessMuacp(request, contentFormat, ourCapabilities);
    return other ?? muacpResponse(request, await this.#state.intake.answer(request.payload), contentFormat);
  }

  /** A fresh request has been verified here, so this is now the device's connection. */
  #adopt(context: string): void {
    this.#state.spend("connections", CONNECTIONS_PER_MINUTE);
    const isNew = this.context === undefined;
    if (isNew) this.#state.links.live()?.close("The device has connected again.");
    this.#facts = { ...this.#facts, context };
    this.#socket.serializeAttachment(this.#facts);
    if (isNew) this.#socket.send(VERIFIED);
    // Behind a gateway, a device that restarts keeps its socket and shows only a new context.
    this.session.greet();
  }

  #send(message: Message): void {
    if (this.isOpen) this.#socket.send(encodeFrame(message));
  }
}
