/** Ends one CoAP WebSocket (RFC 8323), and passes what OSCORE protects to the Device that it names. */
import { type BridgeEnv, bridgeSettings, deviceNameAt } from "../../durable-objects/bridge-env.ts";
import { EdhocError } from "../../src/coap/edhoc/error.ts";
import { EDHOC_PATH, edhocResponse, readEdhocRequest, splitCombinedRequest } from "../../src/coap/edhoc/transport.ts";
import { CoapError } from "../../src/coap/error.ts";
import { isRequest, type Message } from "../../src/coap/message.ts";
import { pathOf } from "../../src/coap/options.ts";
import { oscoreOptionOf } from "../../src/coap/oscore/option.ts";
import {
  abort,
  acknowledgement,
  BASE_MESSAGE_SIZE,
  type Capabilities,
  csm,
  ping,
  receiveFrame,
  release,
} from "../../src/coap/signalling.ts";
import { encodeFrame } from "../../src/coap/websocket.ts";
import { messageOf, Refusal } from "../../src/errors.ts";
import { contextName } from "../../src/muacp/device-names.ts";
import { MAX_MESSAGE_BYTES } from "../../src/muacp/message.ts";
import { log } from "../../src/provider/log.ts";
import { SECOND } from "../../src/time.ts";
import { Turns } from "../../src/turns.ts";
import { type UnverifiedSlot, VERIFY_WITHIN } from "./admission.ts";
import { Handshakes } from "./handshakes.ts";
import { Unprotected } from "./unprotected.ts";
import { Uplink } from "./uplink.ts";

const CSM_WITHIN = 10 * SECOND;
/** After one quiet period we send a Ping, and after a second we give up. */
const QUIET_PERIOD = 45 * SECOND;
/** Frames wait in memory during a look-up, and each look-up is a call to an object. */
const UNVERIFIED = { frames: 128, bytes: 256 * 1024, lookUps: 8 };
/** Room around a block for the token, the options and OSCORE's tag. */
const FRAME_OVERHEAD = 96;
/** We ask for blocks, but take a whole message from a client that cannot make them. */
const MAX_FRAME_BYTES = MAX_MESSAGE_BYTES + 256;

function blockSizeFor(peer: Capabilities | undefined): number {
  const room = (peer?.maxMessageSize ?? BASE_MESSAGE_SIZE) - FRAME_OVERHEAD;
  return [1024, 512, 256, 128, 64, 32].find((size) => size <= room) ?? 16;
}

export class Connection {
  readonly #socket: WebSocket;
  readonly #env: BridgeEnv;
  readonly #slot: UnverifiedSlot;
  readonly #handshakes: Handshakes;
  readonly #unprotected: Unprotected;
  readonly #turns = new Turns();
  #peer: Capabilities | undefined;
  #uplink: Uplink | undefined;
  /** The context that the uplink was opened for. */
  #claimed: string | undefined;
  readonly #unknown = new Set<string>();
  #isVerified = false;
  #isOpen = true;
  readonly #spent = { frames: 0, bytes: 0, lookUps: 0 };
  #timer: ReturnType<typeof setTimeout> | null = null;

  constructor(socket: WebSocket, env: BridgeEnv, slot: UnverifiedSlot) {
    this.#socket = socket;
    this.#env = env;
    this.#slot = slot;
    this.#handshakes = new Handshakes(env, slot);
    this.#unprotected = new Unprotected(bridgeSettings(env).contentFormat);
  }

  start(): void {
    const socket = this.#socket;
    socket.binaryType = "arraybuffer";
    socket.addEventListener("message", ({ data }) => this.#receive(data));
    socket.addEventListener("close", () => this.#end());
    socket.addEventListener("error", () => this.#end());
    socket.accept();
    this.#send(csm({ maxMessageSize: BASE_MESSAGE_SIZE, blockWise: true }));
    this.#after(CSM_WITHIN, () => {
      if (!this.#peer) return this.#end(abort("No CSM came."));
      this.#after(VERIFY_WITHIN - CSM_WITHIN, () => this.#end(release("No protected request was verified in time.")));
    });
  }

  /** A connection has one timer. */
  #after(delay: number, act: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(act, delay);
  }

  #keepAlive(): void {
    this.#after(QUIET_PERIOD, () => {
      this.#send(ping());
      this.#after(QUIET_PERIOD, () => this.#end(release("No Pong came.")));
    });
  }

  #send(message: Message | ArrayBuffer): void {
    if (this.#socket.readyState !== WebSocket.OPEN) return;
    this.#socket.send(message instanceof ArrayBuffer ? message : encodeFrame(message));
  }

  #end(farewell?: Message): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    clearTimeout(this.#timer);
    this.#slot.release();
    this.#uplink?.close();
    if (farewell) this.#send(farewell);
    if (this.#socket.readyState !== WebSocket.CLOSED) this.#socket.close(1000);
  }

  /** Counts what an unverified peer has used, and ends the connection if that is too much. */
  #withinBudget(what: keyof typeof UNVERIFIED, amount: number): boolean {
    this.#spent[what] += amount;
    if (this.#spent[what] > UNVERIFIED[what]) this.#end(abort("Too much was sent before a verified request."));
    return this.#isOpen;
  }

  #receive(data: ArrayBuffer | string): void {
    if (!this.#isOpen) return;
    const frame = typeof data === "string" ? data : new Uint8Array(data);
    if (this.#isVerified) this.#keepAlive();
    else if (!this.#withinBudget("frames", 1) || !this.#withinBudget("bytes", frame.length)) return;
    const { peer, reply, close, deliver, acknowledged } = receiveFrame(this.#peer, frame, MAX_FRAME_BYTES);
    this.#peer = peer;
    if (reply) this.#send(reply);
    if (close !== undefined) this.#end();
    const message = acknowledged ? acknowledgement(acknowledged) : deliver;
    if (!message) return;
    this.#turns
      .take(() => this.#route(message))
      .catch((error: unknown) => {
        // Such as an OSCORE option that cannot be read, which gets silence like any other failure of OSCORE.
        if (error instanceof CoapError) return;
        if (!(error instanceof Refusal)) log("error", "connection_failed", { cause: messageOf(error) });
        this.#end(release("The bridge is unavailable for the moment. Connect again."));
      });
  }

  async #route(message: Message): Promise<void> {
    if (!this.#isOpen) return;
    if (!isRequest(message)) return this.#uplink?.send(encodeFrame(message));
    if (oscoreOptionOf(message)) return this.#relay(message);
    if (pathOf(message) !== EDHOC_PATH) return this.#send(this.#unprotected.answer(message));
    await this.#tryHandshakeStep(message, async () => {
      const step = readEdhocRequest(message);
      const answer =
        "message1" in step
          ? this.#handshakes.begin(step.message1)
          : this.#handshakes.finish(step.connectionId, step.message3);
      this.#send(edhocResponse(message, await answer));
    });
  }

  /** Says whether the step succeeded. If not, the request has been answered with an EDHOC error. */
  async #tryHandshakeStep(request: Message, step: () => Promise<unknown>): Promise<boolean> {
    try {
      await step();
      return true;
    } catch (error) {
      if (!(error instanceof CoapError || error instanceof Refusal)) throw error;
      this.#send(
        edhocResponse(request, error instanceof EdhocError ? error : new EdhocError("unauthentic", error.message)),
      );
      return false;
    }
  }

  async #relay(message: Message): Promise<void> {
    const combined = splitCombinedRequest(message);
    if (combined && !this.#handshakes.hasFinished(combined.connectionId)) {
      const finish = (): Promise<unknown> => this.#handshakes.finish(combined.connectionId, combined.message3);
      if (!(await this.#tryHandshakeStep(message, finish))) return;
    }
    const request = combined?.request ?? message;
    if (!this.#isVerified) await this.#openUplink(contextName(oscoreOptionOf(request) ?? {}));
    this.#uplink?.send(encodeFrame(request));
  }

  async #openUplink(context: string): Promise<void> {
    if (context === this.#claimed || this.#unknown.has(context) || !this.#withinBudget("lookUps", 1)) return;
    const device = await deviceNameAt(this.#env, context).resolve();
    if (!device) this.#unknown.add(context);
    if (!device || this.#isVerified) return;
    this.#uplink?.close();
    this.#claimed = context;
    this.#uplink = await Uplink.open(this.#env, device, blockSizeFor(this.#peer), {
      frame: (frame) => this.#send(frame),
      closed: (reason) => this.#end(release(reason)),
      verified: () => {
        this.#isVerified = true;
        this.#slot.release();
        this.#keepAlive();
      },
    });
    if (!this.#isOpen) this.#uplink?.close();
  }
}
