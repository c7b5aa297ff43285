/** One client's private keys, and the provider's routes for public ones. */
import type { JsonObject } from "../../atp/json.ts";
import { describe } from "../account.ts";
import { addressOf } from "../address.ts";
import { AgentpostError } from "../error.ts";
import type { Delivery, Draft, Envelope, Message } from "../message.ts";
import type { PrivateKey, PublicKey, Sealer } from "../sealer.ts";
import type { Call, Transport } from "../transport/transport.ts";
import { open, seal } from "./jwe.ts";
import { publicKeyOf } from "./keys.ts";

export class Encryption implements Sealer {
  readonly #transport: Transport;
  readonly #keys: readonly PrivateKey[];
  #address: string | undefined;

  constructor(transport: Transport, keys: readonly PrivateKey[]) {
    this.#transport = transport;
    this.#keys = keys;
  }

  get currentKey(): PrivateKey | undefined {
    return this.#keys[0];
  }

  async seal(draft: Draft, key: PublicKey, call: Call, replyKey?: PublicKey): Promise<Draft> {
    this.#address ??= (await describe(this.#transport, call)).address;
    return { ...draft, payload: await seal(this.#address, draft, key, replyKey) };
  }

  async open({ id, envelope, meta }: Delivery): Promise<{ message: Message; replyKey: PublicKey | undefined }> {
    const { payload, sealed, unreadable, replyKey } = await open(envelope, this.#keys);
    // Ours come last and are always set, because a sender can put any field in an envelope.
    return { message: { ...envelope, id, meta, payload, sealed, unreadable }, replyKey };
  }

  /** The payload of the response to a sealed request. */
  async openResponse(response: Envelope, replyKey: PrivateKey, requestNonce: string): Promise<JsonObject> {
    const opened = await open(response, [replyKey]);
    // A bounce cannot be sealed. A result that is not did not come from someone who could read the request.
    if (opened.unreadable || (!opened.sealed && opened.payload.status === "success")) {
      const detail = opened.unreadable ?? "The request was sealed, and its result is not.";
      throw new AgentpostError("UNREADABLE", detail, { nonce: requestNonce, body: response.payload });
    }
    return opened.payload;
  }

  async publishKey(key: PrivateKey | undefined, call: Call): Promise<void> {
    if (!key) throw new AgentpostError("INVALID_OPTION", "Give the client a key from generateEncryptionKey().");
    await this.#transport.json("PUT", "/v1/encryption-key", { ...call, body: { jwk: publicKeyOf(key) } });
  }

  async withdrawKey(call: Call): Promise<void> {
    await this.#transport.json("DELETE", "/v1/encryption-key", { ...call, idempotent: true });
  }

  lookUpKey(address: string, call: Call): Promise<{ jwk: PublicKey; kid: string }> {
    return this.#transport.json("GET", `/v1/encryption-keys/${addressOf(address).mailbox}`, call);
  }
}
