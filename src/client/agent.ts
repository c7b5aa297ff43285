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
  wrongType,
} from "./arguments.ts";
import type { ConsumeOptions, MessageHandler } from "./consuming/consume.ts";
import { CONSUME_OPTIONS, consume } from "./consuming/consume.ts";
import { buildCore, type Core } from "./core.ts";
import type { DeadLetter } from "./dead-letters/dead-letters.ts";
import { deleteDeadLetter, listDeadLetters, retryDeadLetter } from "./dead-letters/dead-letters.ts";
import { Encryption } from "./encryption/encryption.ts";
import { generateEncryptionKey, publicKeyOf } from "./encryption/keys.ts";
import { InboxReader } from "./mailbox/inbox.ts";
import { iterate } from "./mailbox/iterate.ts";
import { poolOptionsOf } from "./mailbox/leases/pool.ts";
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

const messageId = numberThat("the id of a message", (id) => Number.isSafeInteger(id) && id >= 0);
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
  #worker: string | undefined;

  constructor(options: AgentOptions) {
    const { keys = [], onError } = optionsOf(options, { keys: unlessFalsy(keyList), onError: callback });
    this.#core = buildCore(options, onError, SUBSCRIPTION_NONCE);
    this.#encryption = new Encryption(this.#core.transport, keys);
  }

  /** For a loop. A Worker may make its client while it loads, when it can have no random values. */
  get #parts(): Core & { sealer: Encryption; worker: string } {
    this.#worker ??= crypto.randomUUID();
    return { ...this.#core, sealer: this.#encryption, worker: this.#worker };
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

  /** Answers requests, with one handler for each action or one for all, until the signal aborts. Any number of processes may. */
  async serve(handlers: Record<string, Handler> | Handler, options?: ServeOptions): Promise<void> {
    const handler = typeof handlers === "function" ? handlers : byAction(handlers);
    await serve(this.#parts, handler, poolOptionsOf(options, { timeout: positive }));
  }

  /**
   * Handles plain messages until the signal aborts. One on which the handler throws comes again, and in the end is a
   * dead letter.
   */
  async consume(handler: MessageHandler, options?: ConsumeOptions): Promise<void> {
    if (typeof handler !== "function") throw wrongType("handler", "a function", handler);
    await consume(this.#parts, handler, poolOptionsOf(options, CONSUME_OPTIONS));
  }

  /** The messages that kept failing, oldest first: all of them, or `limit` that follow the id `after`. */
  async deadLetters(options?: Abortable & { limit?: number; after?: number }): Promise<DeadLetter[]> {
    const checked = optionsOf(options, { limit: positive, after: messageId });
    return listDeadLetters(this.#core.transport, this.#encryption, checked);
  }

  /** Puts a dead letter back at the end of the mailbox, and gives its new id. */
  async retryDeadLetter(id: number, options?: Abortable): Promise<{ id: number }> {
    return retryDeadLetter(this.#core.transport, messageId(id, "id"), optionsOf(options));
  }

  async deleteDeadLetter(id: number, options?: Abortable): Promise<void> {
    await deleteDeadLetter(this.#core.transport, messageId(id, "id"), optionsOf(options));
  }

  /** Resolves when the publisher has confirmed. Loop over the result for the events. `Data` is not checked. */
  async subscribe<Data = Json>(publisher: string, options?: SubscribeOptions): Promise<Subscription<Data>> {
    const checked = optionsOf(options, SUBSCRIBE_OPTIONS);
    return Subscription.open(this.#parts, publisher, checked);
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

  /** The mail that no other loop of this client takes, in order, until the signal aborts. */
  async *inbox(options?: InboxOptions): AsyncGenerator<Acknowledgeable<Message>, void, undefined> {
    const { signal } = optionsOf(options, { follow: flag, acknowledge: flag });
    // Here null means no, so that it acknowledges nothing.
    const { follow = true, acknowledge = true } = options ?? {};
    const reader = await InboxReader.open(this.#core, follow, { signal });
    yield* iterate(reader, async (delivery) => (await this.#encryption.open(delivery)).message, acknowledge);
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
