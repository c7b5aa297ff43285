import type { Json } from "../atp/json.ts";
import { type AgentInfo, describe } from "./account.ts";
import { addressOf } from "./address.ts";
import { buildCore, type Core } from "./core.ts";
import { Encryption } from "./encryption/encryption.ts";
import { generateEncryptionKey, publicKeyOf } from "./encryption/keys.ts";
import { AgentpostError } from "./error.ts";
import type { Acknowledgeable, Draft, Message } from "./message.ts";
import type { AgentOptions, InboxOptions, RequestOptions, SendOptions, Sent } from "./options.ts";
import type { PrivateKey, PublicKey } from "./sealer.ts";
import { draftOf } from "./sending/draft.ts";
import { dataOf } from "./sending/requester.ts";
import { byAction, type Handler } from "./serving/handler.ts";
import { type ServeOptions, serve } from "./serving/serve.ts";
import { SUBSCRIPTION_NONCE, unsubscribe } from "./subscriptions/control.ts";
import { publish } from "./subscriptions/publish.ts";
import { type SubscribeOptions, Subscription } from "./subscriptions/subscription.ts";
import type { Abortable } from "./transport/transport.ts";

function checkPositive(options: Record<string, number | undefined>): void {
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && !(value > 0)) throw new AgentpostError("INVALID_OPTION", `${name} must be above 0.`);
  }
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
    this.#core = buildCore(options, SUBSCRIPTION_NONCE);
    this.#encryption = new Encryption(this.#core.transport, options.keys ?? []);
  }

  /** This agent's address, settings and usage. */
  describe({ signal }: Abortable = {}): Promise<AgentInfo> {
    return describe(this.#core.transport, { signal });
  }

  /** Resolves once the provider has stored the message, which it will then deliver or bounce. */
  async send(to: string, payload: object, options: SendOptions = {}): Promise<{ nonce: string }> {
    const draft = draftOf("message", to, payload, options);
    await this.#core.sender.submit(await this.#sealIfAsked(draft, options), { signal: options.signal });
    return { nonce: draft.nonce };
  }

  /** What became of a message sent in the last three days. */
  sent(nonce: string, { signal }: Abortable = {}): Promise<Sent> {
    return this.#core.sender.status(nonce, { signal });
  }

  /**
   * Gives the `data` of the response. `Data` is not checked.
   * @throws ResponseError for an error response or a bounce.
   */
  async request<Data = Json>(
    to: string,
    action: string,
    params: object = {},
    options: RequestOptions = {},
  ): Promise<Data> {
    const { timeout = 30, signal, seal } = options;
    checkPositive({ timeout });
    const draft = draftOf("request", to, { action, params, timeout }, options);
    const replyKey = seal ? (this.#encryption.currentKey ?? (await generateEncryptionKey())) : undefined;
    const sealed = await this.#sealIfAsked(draft, options, replyKey && publicKeyOf(replyKey));
    const response = await this.#core.requester.ask(sealed, timeout, signal);
    const payload = replyKey ? await this.#encryption.openResponse(response, replyKey, draft.nonce) : response.payload;
    return dataOf(payload, draft.nonce) as Data;
  }

  /** Answers requests, with one handler for each action or one for all, until the signal aborts. */
  async serve(handlers: Record<string, Handler> | Handler, options: ServeOptions = {}): Promise<void> {
    checkPositive({ concurrency: options.concurrency && Math.floor(options.concurrency), timeout: options.timeout });
    const { transport, reader, sender, report } = this.#core;
    const parts = { reader, sender, report, sealer: this.#encryption, now: (): number => transport.now() };
    await serve(parts, typeof handlers === "function" ? handlers : byAction(handlers), options);
  }

  /** Resolves when the publisher has confirmed. Loop over the result for the events. `Data` is not checked. */
  async subscribe<Data = Json>(publisher: string, options: SubscribeOptions = {}): Promise<Subscription<Data>> {
    checkPositive({ ttl: options.ttl, timeout: options.timeout });
    const { transport, reader, requester, report } = this.#core;
    return Subscription.open({ transport, reader, requester, report, sealer: this.#encryption }, publisher, options);
  }

  /** Ends a subscription that an earlier run made. */
  unsubscribe(publisher: string, id: string, { signal }: Abortable = {}): Promise<void> {
    return unsubscribe(this.#core.requester, addressOf(publisher).text, id, { signal });
  }

  /** Sends an event to every matching subscription, and says how many there are. */
  async publish(
    eventType: string,
    data: unknown,
    { nonce = crypto.randomUUID(), signal }: Pick<SendOptions, "nonce" | "signal"> = {},
  ): Promise<{ nonce: string; subscriptions: number }> {
    const subscriptions = await publish(this.#core.sender, { event_type: eventType, data, nonce }, { signal });
    return { nonce, subscriptions };
  }

  /** The mail that neither `serve` nor a subscription of this client takes, in order, until the signal aborts. */
  async *inbox(options: InboxOptions = {}): AsyncGenerator<Acknowledgeable<Message>, void, undefined> {
    const { signal, follow = true, acknowledge = true } = options;
    const lastId = follow ? Infinity : (await this.describe({ signal })).mailbox.last_id;
    const consumer = this.#core.reader.join("the rest", signal);
    consumer.endAfter(lastId);
    yield* consumer.iterate(async (delivery) => (await this.#encryption.open(delivery)).message, acknowledge);
  }

  /** Publishes the public half of a key, by default the first of this client's `keys`. */
  async publishKey({
    key = this.#encryption.currentKey,
    signal,
  }: Abortable & { key?: PrivateKey } = {}): Promise<void> {
    await this.#encryption.publishKey(key, { signal });
  }

  async withdrawKey({ signal }: Abortable = {}): Promise<void> {
    await this.#encryption.withdrawKey({ signal });
  }

  /** Another agent's published key, on the word of its provider and ours. `kid` is for comparing by other means. */
  async lookUpKey(address: string, { signal }: Abortable = {}): Promise<{ jwk: PublicKey; kid: string }> {
    return this.#encryption.lookUpKey(address, { signal });
  }

  async #sealIfAsked(draft: Draft, { seal, signal }: SendOptions, replyKey?: PublicKey): Promise<Draft> {
    if (!seal) return draft;
    const key = seal === true ? (await this.lookUpKey(draft.to, { signal })).jwk : seal;
    return this.#encryption.seal(draft, key, { signal }, replyKey);
  }
}
