// Carries one device's messages between UDP and its own WebSocket. Tokens and payloads pass through untouched.
import { type Bytes, toHex } from "../../bytes.ts";
import { Code, isRequest, isResponse, type Message, message, responseTo } from "../../coap/message.ts";
import { Option, uintOption, withoutOptions } from "../../coap/options.ts";
import { acknowledgement } from "../../coap/signalling.ts";
import type { Datagram } from "../../coap/udp.ts";
import { DEVICE_SILENCE_MS, REDIAL_PAUSE_MS } from "./limits.ts";
import { Receiver } from "./receiver.ts";
import { Transmitter } from "./transmitter.ts";
import { Uplink } from "./uplink.ts";

export interface RelayHost {
  bridge: URL;
  write(datagram: Bytes): void;
  report(event: string): void;
  /** The relay has ended and holds nothing. */
  ended(): void;
}

/** With no Max-Age a client would wait a minute before it tried again (RFC 7252 §5.9.3.4). */
export function unavailable(request: Message): Message {
  return responseTo(request, Code.ServiceUnavailable, { options: [uintOption(Option.MaxAge, REDIAL_PAUSE_MS / 1000)] });
}

export class Relay {
  readonly #host: RelayHost;
  readonly #transmitter: Transmitter;
  readonly #receiver: Receiver;
  #uplink: Uplink | undefined;
  #silence: NodeJS.Timeout | undefined;
  #redialAt = 0;

  constructor(host: RelayHost) {
    this.#host = host;
    this.#transmitter = new Transmitter(host.write, () => this.end("The device stopped answering."));
    this.#receiver = new Receiver(host.write, this.#transmitter);
  }

  get hasSocket(): boolean {
    return this.#uplink !== undefined;
  }

  fromDevice(datagram: Datagram): void {
    this.#watchSilence();
    if (datagram.type === "ACK" || datagram.type === "RST") {
      this.#settle(datagram);
      return;
    }
    // A response may be the very answer that is awaited.
    if (isResponse(datagram) && this.#uplink) this.#transmitter.answered(datagram.token);
    this.#transmitter.repeatNow();
    const receipt = this.#receiver.admit(datagram);
    if (!receipt) return;
    if (isRequest(datagram)) {
      this.#receiver.expectResponse(datagram.token, receipt);
      this.#forwardRequest(datagram);
    } else if (isResponse(datagram) && this.#uplink) {
      this.#receiver.reply(receipt, "ACK");
      this.#uplink.send(datagram);
    } else {
      this.#receiver.reply(receipt, "RST");
    }
  }

  end(reason: string): void {
    this.#uplink?.close(reason);
    clearTimeout(this.#silence);
    this.#receiver.clear();
    this.#transmitter.clear();
    this.#host.ended();
  }

  #forwardRequest(request: Message): void {
    if (performance.now() < this.#redialAt) {
      this.#receiver.respond(unavailable(request));
      return;
    }
    this.#uplink ??= this.#dial();
    // These two name the gateway, and OSCORE does not cover them.
    this.#uplink.send(withoutOptions(request, Option.UriHost, Option.UriPort));
  }

  #settle(reply: Datagram): void {
    const sent = this.#transmitter.settle(reply.id);
    if (!sent || !isRequest(sent)) return;
    if (reply.type === "RST") this.#uplink?.send(responseTo(sent, Code.BadGateway));
    // RFC 7252 §5.3.2: a piggybacked response must match the token as well as the ID.
    else if (isResponse(reply) && toHex(reply.token) === toHex(sent.token)) this.#uplink?.send(reply);
    // From here on only the device has the request, and loses it if it restarts.
    else this.#uplink?.send(acknowledgement(sent.token));
  }

  #dial(): Uplink {
    return new Uplink(this.#host.bridge, {
      ready: () => this.#host.report("connected"),
      message: (received) => {
        if (isResponse(received)) this.#receiver.respond(received);
        else if (!this.#transmitter.send(received, "CON")) this.#uplink?.send(unavailable(received));
      },
      refused: (unsent, why) => {
        if (isResponse(unsent)) this.#host.report(`a response to the bridge was dropped: ${why}`);
        else if (isRequest(unsent))
          this.#receiver.respond(why === "busy" ? unavailable(unsent) : responseTo(unsent, Code.RequestEntityTooLarge));
      },
      closed: (reason, wasReady) => {
        this.#uplink = undefined;
        if (!wasReady) this.#redialAt = performance.now() + REDIAL_PAUSE_MS;
        this.#host.report(`${wasReady ? "disconnected" : "cannot reach the bridge"}: ${reason}`);
        this.#transmitter.dropRequests();
        this.#receiver.respondToAll(message(Code.BadGateway));
      },
    });
  }

  /** An open socket tells the bridge that the device is there, so a quiet one must answer a CoAP ping (§4.3). */
  #watchSilence(): void {
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => {
      const asked = this.#uplink && this.#transmitter.send(message(Code.Empty), "CON");
      if (!asked) this.end("The device fell silent.");
    }, DEVICE_SILENCE_MS);
  }
}
