import { DurableObject } from "cloudflare:workers";
import { type Bytes, randomBytes } from "../../src/bytes.ts";
import { generatePrivateKey } from "../../src/coap/edhoc/credential.ts";
import type { BridgeEnv } from "../bridge-env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";
import { resealKey, sealKey, unsealKey } from "../storage/sealed-keys.ts";

const PURPOSE = "edhoc key";

/** One per deployment: the bridge's EDHOC key. Devices pin it, so it must outlive the secret that seals it. */
export class Responder extends DurableObject<BridgeEnv> {
  readonly #db = new Database(this.ctx.storage, ["CREATE TABLE key (id INTEGER PRIMARY KEY, json TEXT NOT NULL)"]);
  readonly #key = new Document<{ sealed: string }>(this.#db, "key");

  async #sealed(): Promise<string> {
    const stored = this.#key.get();
    if (stored) return stored.sealed;
    const sealed = await sealKey(this.env, PURPOSE, generatePrivateKey(randomBytes));
    // Another call may have made one meanwhile.
    if (!this.#db.exists) this.#db.create(() => this.#key.set({ sealed }));
    return this.#sealed();
  }

  privateKey(): Promise<Reply<Bytes>> {
    return reply(async () => unsealKey(this.env, PURPOSE, await this.#sealed()));
  }

  /** Says how many keys were under the previous secret. */
  reseal(): Promise<Reply<number>> {
    return reply(async () => {
      const before = this.#key.get()?.sealed;
      const sealed = before && (await resealKey(this.env, PURPOSE, before));
      if (!sealed || sealed === before) return 0;
      this.#key.set({ sealed });
      return 1;
    });
  }
}
