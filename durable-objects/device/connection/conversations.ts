/** The conversations that we open on a device's live connection (µACP §8.1), within the device's own limits. */
import { isSuccess, type Message } from "../../../src/coap/message.ts";
import { capabilitiesRequest, muacpRequest } from "../../../src/muacp/binding.ts";
import { type Capabilities, DEFAULT_CAPABILITIES, readCapabilities } from "../../../src/muacp/capabilities.ts";
import { waitsFor } from "../../../src/muacp/conversation.ts";
import { encode } from "../../../src/muacp/framing.ts";
import { type Content, MuacpError, type MuacpMessage, Tlv } from "../../../src/muacp/message.ts";
import { SECOND } from "../../../src/time.ts";
import { Turns } from "../../../src/turns.ts";
import { type BridgeEnv, bridgeSettings } from "../../bridge-env.ts";
import type { Account } from "../account/account.ts";
import { type Answer, answerIn, failureAsAnswer } from "./coap-response.ts";
import { type CoapClient, retransmit } from "./retransmit.ts";

/** Short, because mail waits meanwhile. A device that has only just finished EDHOC may miss the first. */
const CAPABILITY_WAITS = [SECOND, 2 * SECOND, 4 * SECOND];
/** Added to each wait, for a large message on a slow link. */
const WAIT_PER_BLOCK = SECOND;

interface Channel extends CoapClient {
  readonly blockSize: number;
  close(reason: string): void;
}

interface Parts {
  env: BridgeEnv;
  account: Account;
}

/** Only QoS 1 is sent again, and an ASK has a time-out of its own. */
function mustBeAnswered({ qos, verb }: MuacpMessage): boolean {
  return qos === 1 && verb !== "ASK";
}

export class Conversations {
  readonly #channel: Channel;
  readonly #parts: Parts;
  /** Messages leave in the order in which they were given. */
  readonly #sendQueue = new Turns();
  readonly #underWay = new Set<Promise<unknown>>();
  /** The device may answer any of them with a request of its own, which can overtake its empty response. */
  readonly #asks = new Map<number, (answer: Content) => void>();

  constructor(channel: Channel, parts: Parts) {
    this.#channel = channel;
    this.#parts = parts;
  }

  /** Messages wait until this ends. A device that does not say keeps what it said last time. */
  fetchCapabilities(): Promise<void> {
    const { account } = this.#parts;
    return this.#sendQueue.take(async () => {
      const capabilities = await retransmit(this.#channel, {
        request: capabilitiesRequest(),
        waits: CAPABILITY_WAITS,
        deadline: Number.POSITIVE_INFINITY,
        outcome: Promise.withResolvers<Capabilities>(),
        read: (response) => (isSuccess(response) ? readCapabilities(response.payload) : DEFAULT_CAPABILITIES),
      });
      if (capabilities && JSON.stringify(capabilities) !== JSON.stringify(account.capabilities)) {
        account.update({ capabilities });
      }
    });
  }

  isAsking(correlation: number): boolean {
    return this.#asks.has(correlation);
  }

  /** Whether the device's message is the answer to an ASK that is still open, which it then completes. */
  takeAnswer(message: MuacpMessage): boolean {
    const isPlainTell =
      message.verb === "TELL" && ![Tlv.Address, Tlv.Topic, Tlv.Cancel].some((type) => message.tlvs.has(type));
    const complete = isPlainTell ? this.#asks.get(message.correlation) : undefined;
    complete?.(message);
    return complete !== undefined;
  }

  /**
   * Sends a message and gives the answer, in which any failure is an Error TLV. Undefined if none came.
   * @param compose Called when it is the message's turn. It gives nothing if the message is no longer to be sent.
   */
  async send(
    compose: () => MuacpMessage | undefined,
    deadline = Number.POSITIVE_INFINITY,
  ): Promise<Answer | undefined> {
    const { answer } = await this.#sendQueue.take(async () => {
      while (this.#underWay.size >= this.#parts.account.capabilities.conversations) await Promise.race(this.#underWay);
      this.#channel.closed.throwIfAborted();
      const message = compose();
      const answer = message && this.#exchange(message, deadline).catch(failureAsAnswer);
      if (!answer) return {};
      const ended: Promise<unknown> = Promise.allSettled([answer]).then(() => this.#underWay.delete(ended));
      this.#underWay.add(ended);
      // What may be sent again, or takes many blocks, would be overtaken. A small ASK need not wait for its answer.
      const isSmall = message.payload.length < this.#channel.blockSize / 2;
      if (!isSmall || mustBeAnswered(message)) await ended;
      return { answer };
    });
    return answer;
  }

  async #exchange(message: MuacpMessage, deadline: number): Promise<Content | undefined> {
    const { env, account } = this.#parts;
    const { settings, capabilities } = account;
    if (!capabilities.speaksOurVersion) {
      throw new MuacpError("ERR_VERSION_MISMATCH", "The device lacks µACP version 0.");
    }
    const bytes = encode(message, settings.framing, capabilities);
    const request = muacpRequest(bytes, bridgeSettings(env).contentFormat);
    const extra = Math.floor(bytes.length / this.#channel.blockSize) * WAIT_PER_BLOCK;
    const waits = waitsFor(message.qos).map((wait) => wait + extra);
    const outcome = Promise.withResolvers<Content>();
    if (message.verb === "ASK") this.#asks.set(message.correlation, outcome.resolve);
    const read = (response: Message): Content | undefined => answerIn(response, message);
    try {
      const whenMissed = message.qos === 1;
      const answer = await retransmit(this.#channel, { request, waits, deadline, whenMissed, outcome, read });
      if (!answer && mustBeAnswered(message)) this.#channel.close("The device does not answer.");
      this.#channel.closed.throwIfAborted();
      return answer;
    } finally {
      if (message.verb === "ASK") this.#asks.delete(message.correlation);
    }
  }
}
