import type { Json } from "../atp/json.ts";
import { type AgentInfo, describe } from "./account.ts";
import { addressOf } from "./address.ts";
import {
  anything,
  callback,
  flag,
  jwk,
  list,
  numberThat,
  optionsOf,
  positive,
  text,
  unlessFalsy,
} from "./arguments.ts";
import { buildCore, type Core } from "./core.ts";
import { Encryption } from "./encryption/encryption.ts";
import { generateEncryptionKey, publicKeyOf } from "./encryption/keys.ts";
import type { Acknowledgeable, Draft, Message } from "./message.ts";
import type { AgentOptions, InboxOptions, RequestOptions, SendOptions, Sent } from "./options.ts";
import type { PrivateKey, PublicKey } from "./sealer.ts";
import { draftOf, SEND_OPTIONS } from "./sending/draft.ts";
import { dataOf } from "./sending/requester.ts";
import { byAction, type Handler } from "./serving/handler.ts";
import { type ServeOptions, serve } from "./serving/serve.ts";
import { SUBSCRIPTION_NONCE, unsubscribe } from "./subscriptions/control.ts";
import { publish } from "./subscriptions/publish.ts";
import { type SubscribeOptions, Subscription } from "./subscriptions/subscription.ts";
import type { Abortable } from "./transport/transport.ts";

const SERVE_OPTIONS = {
  concurrency: numberThat("1 or more, and finite", (count) => count >= 1 && count < Infinity),
  timeout: positive,
};
const SUBSCRIBE_OPTIONS = { eventTypes: list, filter: anything, id: anything, ttl: positive, timeout: positive };

/** A key that is missing, as from an unset variable, keeps its place and opens nothing. */
function keyList(value: unknown, name: string): unknown[] {
  const keys = list(value);
  for (const [at, key] of keys.entries()) if (key) jwk(key, `${name}[${at}]`);
  return keys;
}

/**
 * One agent. It needs only `fetch` and WebCrypto, and holds nothing open until it is asked to read.
 *
 * @example
 * const agent = new Agent({ url: "https://post.example.com", token });
 * await agent.serve({ add: ({ params }) => Number(params.a) + Number(params.b) });
 */
export class Agent {
  readonly #core: Core;
  readonly #encryption: Encryption;

  constructor(options: AgentOptions) {
    const { keys = [], onError } = optionsOf(options, { keys: unlessFalsy(keyList), onError: callback });
    this.#core = buildCore(options, onError, SUBSCRIPTION_NONCE);
    this.#encryption = new Encryption(this.#core.transport, keys);
  }

  /** This agent's address, settings and usage. */
  async describe(options?: Abortable): Promise<AgentInfo> {
    return describe(this.#core.transport, optionsOf(options));
  }

  /**
   * Resolves once the provider has stored the message, which it will then deliver or bounce.
   * @param to Of a list, the first address is the message's `to`, and the rest are in its `cc`.
   * @throws ResponseError ALREADY_BOUNCED if you gave the nonce of a message that has bounced.
   */
  async send(to: string | readonly string[], payload: object, options?: SendOptions): Promise<{ nonce: string }> {
    const checked = optionsOf(options, SEND_OPTIONS);
    const draft = await this.#sealIfAsked(draftOf("message", to, payload, checked), checked);
    const { sender } = this.#core;
    const call = { signal: checked.signal };
    await (checked.nonce ? sender.submitUnlessBounced(draft, call) : sender.submit(draft, call));
    return { nonce: draft.nonce };
  }

  /** What became of a message sent in the last three days. */
  async sent(nonce: string, options?: Abortable): Promise<Sent> {
    return this.#core.sender.status(text(nonce, "nonce"), optionsOf(options));
  }

  /**
   * Gives the `data` of the response. `Data` is not checked.
   * @throws ResponseError for an error response or a bounce.
   */
  async request<Data = Json>(to: string, action: string, params: object = {}, options?: RequestOptions): Promise<Data> {
    const checked = optionsOf(options, { ...SEND_OPTIONS, timeout: positive });
    const { timeout = 30, signal, seal } = checked;
    const draft = draftOf("request", to, { action, params: params ?? {}, timeout }, checked);
    const replyKey = seal ? (this.#encryption.currentKey ?? (await generateEncryptionKey())) : undefined;
    const sealed = await this.#sealIfAsked(draft, checked, replyKey && publicKeyOf(replyKey));
    const response = await this.#core.requester.ask(sealed, timeout, signal);
    const payload = replyKey ? await this.#encryption.openResponse(response, replyKey, draft.nonce) : response.payload;
    return dataOf(payload, draft.nonce) as Data;
  }

  /** Answers requests, with one handler for each action or one for all, until the signal aborts. */
  async serve(handlers: Record<string, Handler> | Handler, options?: ServeOptions): Promise<void> {
    const { transport, reader, sender, report } = this.#core;
    const parts = { reader, sender, report, sealer: this.#encryption, now: (): number => transport.now() };
    await serve(
      parts,
      typeof handlers === "function" ? handlers : byAction(handlers),
      optionsOf(options, SERVE_OPTIONS),
    );
  }

  /** Resolves when the publisher has confirmed. Loop over the result for the events. `Data` is not checked. */
  async subscribe<Data = Json>(publisher: string, options?: SubscribeOptions): Promise<Subscription<Data>> {
    const checked = optionsOf(options, SUBSCRIBE_OPTIONS);
    const { transport, reader, requester, report } = this.#core;
    return Subscription.open({ transport, reader, requester, report, sealer: this.#encryption }, publisher, checked);
  }

  /** Ends a subscription that an earlier run made. */
  async unsubscribe(publisher: string, id: string, options?: Abortable): Promise<void> {
    await unsubscribe(this.#core.requester, addressOf(publisher).text, id, optionsOf(options));
  }

  /** Sends an event to every matching subscription, and says how many there are. */
  async publish(
    eventType: string,
    data: unknown,
    options?: Pick<SendOptions, "nonce" | "signal">,
  ): Promise<{ nonce: string; subscriptions: number }> {
    const { nonce = crypto.randomUUID(), signal } = optionsOf(options, { nonce: anything });
    const event = { event_type: eventType, data, nonce };
    const subscriptions = await publish(this.#core.sender, event, { signal });
    return { nonce, subscriptions };
  }

  /** The mail that neither `serve` nor a subscription of this client takes, in order, until the signal aborts. */
  async *inbox(options?: InboxOptions): AsyncGenerator<Acknowledgeable<Message>, void, undefined> {
    const { signal } = optionsOf(options, { follow: flag, acknowledge: flag });
    // Here null means no, so that it acknowledges nothing.
    const { follow = true, acknowledge = true } = options ?? {};
    const lastId = follow ? Infinity : (await this.describe({ signal })).mailbox.last_id;
    const consumer = this.#core.reader.join("the rest", signal);
    consumer.endAfter(lastId);
    yield* consumer.iterate(async (delivery) => (await this.#encryption.open(delivery)).message, acknowledge);
  }

  /** Publishes the public half of a key, by default the first of this client's `keys`. */
  async publishKey(options?: Abortable & { key?: PrivateKey }): Promise<void> {
    const { key = this.#encryption.currentKey, signal } = optionsOf(options, { key: jwk });
    await this.#encryption.publishKey(key, { signal });
  }

  async withdrawKey(options?: Abortable): Promise<void> {
    await this.#encryption.withdrawKey(optionsOf(options));
  }

  /** Another agent's published key, on the word of its provider and ours. `kid` is for comparing by other means. */
  async lookUpKey(address: string, options?: Abortable): Promise<{ jwk: PublicKey; kid: string }> {
    return this.#encryption.lookUpKey(address, optionsOf(options));
  }

  async #sealIfAsked(draft: Draft, { seal, signal }: SendOptions, replyKey?: PublicKey): Promise<Draft> {
    if (!seal) return draft;
    const key = seal === true ? (await this.lookUpKey(draft.to, { signal })).jwk : seal;
    return this.#encryption.seal(draft, key, { signal }, replyKey);
  }
}
