/** A node's HMAC secret and Ed25519 key, which are sealed at rest. */
import { ED25519, importHmacKey, type SigningKeys } from "../../../../src/acp/signing.ts";
import { generateKeyPair, importPrivateKey } from "../../../../src/atp/keys.ts";
import { type Bytes, toBase64Url, utf8 } from "../../../../src/bytes.ts";
import { reseal, seal, unseal } from "../../../../src/provider/sealing.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import type { Core } from "../../core.ts";
import type { NodeRecord, SealedKeys } from "./record.ts";

/** In the clear, as they travel in an export. */
export interface NodeSecrets {
  hmac?: Bytes | undefined;
  identity?: Bytes | undefined;
}

export interface KeyChanges {
  /** Null removes it. */
  hmac_secret?: string | null | undefined;
  /** Turning it off and on again makes a new key. */
  identity?: boolean | undefined;
}

type Parts = Pick<Core, "env" | "account"> & { record: NodeRecord };

export class Keys {
  readonly #parts: Parts;
  #opened: { from: SealedKeys; keys: SigningKeys } | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #purpose(use: string): string {
    const { claim, name } = this.#parts.account.record;
    return `acp ${use} ${claim}/${name}`;
  }

  #seal(use: string, secret: Bytes): Promise<string> {
    return seal(settingsOf(this.#parts.env), this.#purpose(use), secret);
  }

  #unseal(use: string, sealed: string): Promise<Bytes> {
    return unseal(settingsOf(this.#parts.env), this.#purpose(use), sealed);
  }

  async open(): Promise<SigningKeys> {
    const from = this.#parts.record.settings;
    if (this.#opened?.from === from) return this.#opened.keys;
    const { hmac, identity } = from;
    const keys = {
      hmac: hmac === undefined ? undefined : await importHmacKey(await this.#unseal("hmac", hmac)),
      identity: identity && {
        publicKey: identity.publicKey,
        privateKey: await importPrivateKey(ED25519, await this.#unseal("identity", identity.sealed)),
      },
    };
    this.#opened = { from, keys };
    return keys;
  }

  /** In the clear, for an export. */
  async secrets(): Promise<NodeSecrets> {
    const { hmac, identity } = this.#parts.record.settings;
    return {
      hmac: hmac === undefined ? undefined : await this.#unseal("hmac", hmac),
      identity: identity && (await this.#unseal("identity", identity.sealed)),
    };
  }

  /** An export's secrets, sealed for this node. */
  async adopted({ hmac, identity }: NodeSecrets): Promise<SealedKeys> {
    const publicKey = this.#parts.record.settings.identity?.publicKey;
    return {
      hmac: hmac && (await this.#seal("hmac", hmac)),
      identity: identity && publicKey ? { publicKey, sealed: await this.#seal("identity", identity) } : undefined,
    };
  }

  async hmac(): Promise<CryptoKey | undefined> {
    return this.#parts.record.settings.hmac === undefined ? undefined : (await this.open()).hmac;
  }

  async changed({ hmac, identity }: SealedKeys, changes: KeyChanges): Promise<SealedKeys> {
    const keys = { hmac, identity };
    if (changes.hmac_secret === null) keys.hmac = undefined;
    if (changes.hmac_secret) keys.hmac = await this.#seal("hmac", utf8(changes.hmac_secret));
    if (changes.identity === false) keys.identity = undefined;
    if (changes.identity && !identity) {
      const { privateKey, publicKey } = await generateKeyPair(ED25519);
      keys.identity = { sealed: await this.#seal("identity", privateKey), publicKey: toBase64Url(publicKey) };
    }
    return keys;
  }

  /** Seals the secrets under the present master secret, and says how many were not so already. */
  async reseal(): Promise<number> {
    const { settings } = this.#parts.record;
    let changed = 0;
    const again = async (use: string, before: string): Promise<string> => {
      const after = await reseal(settingsOf(this.#parts.env), this.#purpose(use), before);
      if (after !== before) changed++;
      return after;
    };
    const hmac = settings.hmac && (await again("hmac", settings.hmac));
    const identity = settings.identity && {
      ...settings.identity,
      sealed: await again("identity", settings.identity.sealed),
    };
    if (changed > 0) this.#parts.record.settings = { ...settings, hmac, identity };
    return changed;
  }
}
