// Sending to one device over UDP (RFC 7252 §4.2): in order, one confirmable message at a time (§4.7), with back-off.
import { type Bytes, toHex } from "../../bytes.ts";
import { isRequest, type Message } from "../../coap/message.ts";
import { encodeDatagram } from "../../coap/udp.ts";
import { ACK_RANDOM_FACTOR, ACK_TIMEOUT_MS, MAX_QUEUED_MESSAGES, MAX_RETRANSMIT, REPEAT_GAP_MS } from "./limits.ts";
import { MessageIds } from "./message-ids.ts";

export type Delivery = "CON" | "NON";

export class Transmitter {
  readonly #write: (datagram: Bytes) => void;
  readonly #unreachable: () => void;
  readonly #ids = new MessageIds();
  #queue: { message: Message; type: Delivery }[] = [];
  #outstanding: { message: Message; id: number; datagram: Bytes } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #sentAt = 0;
  #repeat: NodeJS.Timeout | undefined;

  /** `unreachable` is called when the retransmissions run out, and everything queued has been dropped. */
  constructor(write: (datagram: Bytes) => void, unreachable: () => void) {
    this.#write = write;
    this.#unreachable = unreachable;
  }

  /** False if the queue is full. */
  send(message: Message, type: Delivery): boolean {
    if (this.#queue.length >= MAX_QUEUED_MESSAGES) return false;
    this.#queue.push({ message, type });
    if (!this.#timer) this.#advance();
    return true;
  }

  /** Takes an ACK or RST, and gives the message that it answers, if that is the outstanding one. */
  settle(id: number): Message | undefined {
    if (this.#outstanding?.id !== id) return undefined;
    const { message } = this.#outstanding;
    this.#advance();
    return message;
  }

  /** §5.2.2: a separate response also ends the retransmissions, since its ACK may have been lost. */
  answered(token: Bytes): void {
    const sent = this.#outstanding?.message;
    if (sent && isRequest(sent) && toHex(sent.token) === toHex(token)) this.#advance();
  }

  /**
   * The device is awake, and may sleep again before the next retransmission. This copy is an extra one, so a device
   * that talks and never acknowledges is still given up.
   */
  repeatNow(): void {
    const datagram = this.#outstanding?.datagram;
    if (!datagram || this.#repeat) return;
    const wait = this.#sentAt + REPEAT_GAP_MS - performance.now();
    if (wait > 0) this.#repeat = setTimeout(() => this.#writeCopy(datagram), wait);
    else this.#writeCopy(datagram);
  }

  /** Drops the bridge's requests, whose responses would have nowhere to go. Responses still reach the device. */
  dropRequests(): void {
    this.#queue = this.#queue.filter(({ message }) => !isRequest(message));
    if (this.#outstanding && isRequest(this.#outstanding.message)) this.#advance();
  }

  clear(): void {
    this.#queue = [];
    this.#advance();
  }

  #advance(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#outstanding = undefined;
    this.#cancelRepeat();
    for (let next = this.#queue[0]; next && !this.#timer; next = this.#queue[0]) {
      const now = performance.now();
      const wait = this.#ids.wait(now);
      if (wait > 0) {
        this.#timer = setTimeout(() => this.#advance(), wait);
        return;
      }
      this.#queue.shift();
      const id = this.#ids.take(now);
      const datagram = encodeDatagram({ ...next.message, type: next.type, id });
      if (next.type === "NON") {
        this.#write(datagram);
      } else {
        this.#outstanding = { message: next.message, id, datagram };
        this.#transmit(datagram, ACK_TIMEOUT_MS * (1 + Math.random() * (ACK_RANDOM_FACTOR - 1)), MAX_RETRANSMIT);
      }
    }
  }

  #transmit(datagram: Bytes, timeout: number, retransmissionsLeft: number): void {
    this.#timer = setTimeout(() => {
      if (retransmissionsLeft > 0) return this.#transmit(datagram, timeout * 2, retransmissionsLeft - 1);
      this.clear();
      this.#unreachable();
    }, timeout);
    this.#writeCopy(datagram);
  }

  #writeCopy(datagram: Bytes): void {
    this.#cancelRepeat();
    this.#sentAt = performance.now();
    this.#write(datagram);
  }

  #cancelRepeat(): void {
    clearTimeout(this.#repeat);
    this.#repeat = undefined;
  }
}
