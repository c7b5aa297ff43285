/** Gives a device its keys, and retires them. */
import { randomBytes, toHex } from "../../../src/bytes.ts";
import type { Credential } from "../../../src/coap/edhoc/credential.ts";
import { mirrored } from "../../../src/coap/oscore/context.ts";
import { messageOf, Refusal } from "../../../src/errors.ts";
import { contextName } from "../../../src/muacp/device-names.ts";
import { log } from "../../../src/provider/log.ts";
import { toIso } from "../../../src/time.ts";
import type { Turns } from "../../../src/turns.ts";
import type { BridgeEnv } from "../../bridge-env.ts";
import { responderIdentity } from "../../rpc/responder-identity.ts";
import type { Account } from "../account/account.ts";
import type { DeviceKey } from "../account/record.ts";
import type { Sockets } from "../connection/sockets.ts";
import type { Contexts } from "./contexts.ts";
import { credentialOf, identifiersOf } from "./credential.ts";
import type { Identifiers } from "./identifiers.ts";

export interface KeyRequest {
  /** The device's CCS in hex, for EDHOC. Without it a pre-shared key is made. */
  credential?: string | undefined;
}

/** What the device needs, in hex and from its own side. */
export type IssuedKey =
  | { oscore: Record<"sender_id" | "recipient_id" | "master_secret" | "master_salt" | "id_context", string> }
  | { edhoc: { bridge_credential: string; send_credential_by: "kid" | "value" } };

interface Parts {
  env: BridgeEnv;
  account: Account;
  contexts: Contexts;
  identifiers: Identifiers;
  sockets: Sockets;
  keyChanges: Turns;
}

/** Call its async methods only in a turn of `keyChanges`. */
export class Keyring {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** The key that the device is known to have stays good until it uses the new one, unless `revokeOld`. */
  async add(request: KeyRequest, revokeOld: boolean): Promise<IssuedKey> {
    const { account } = this.#parts;
    const credential = request.credential === undefined ? undefined : credentialOf(request.credential);
    const generation = (account.record.keys[0]?.generation ?? 0) + 1;
    // A context that an interrupted rotation left behind must not pass for this generation's.
    await this.retireUnused();
    const issued = await (credential ? this.#registerCredential(credential) : this.#makePreSharedKey(generation));
    const key: DeviceKey = { generation, createdAt: toIso(Date.now()) };
    if (credential) key.credential = toHex(credential.ccs);
    account.update({ keys: [key, ...(revokeOld ? [] : account.record.keys.slice(-1))] });
    await this.retireUnused();
    return issued;
  }

  /** Shuts the device out until it is given a new key. */
  async revokeAll(): Promise<void> {
    const { account, sockets } = this.#parts;
    account.update({ keys: [] });
    // Those that are not verified yet too, since one may be in the middle of its first request.
    sockets.closeAll("The key has been revoked.");
    await this.retireUnused();
  }

  /** A request has been verified under this generation. If that is the newest, the older one ends. */
  onKeyUsed(generation: number): void {
    const { account, contexts, keyChanges } = this.#parts;
    const [newest, ...older] = account.record.keys;
    if (older.length === 0 || newest?.generation !== generation) return;
    account.update({ keys: [newest] });
    for (const row of contexts.all()) if (row.generation < generation) contexts.remove(row.name);
    // If this fails, the next change of keys does it again.
    keyChanges
      .take(() => this.retireUnused())
      .catch((error: unknown) => log("error", "device_work_failed", { cause: messageOf(error) }));
  }

  /** Makes an identifier on the wire lead to this device. */
  async acquire(identifier: string): Promise<void> {
    const { account, identifiers } = this.#parts;
    if (await identifiers.acquire(account.record, identifier)) return;
    throw new Refusal("CONFLICT", "Another device has this credential or its kid. Give each a key and kid of its own.");
  }

  /** Drops what belongs to no key any more, and ends a connection that relied on it. */
  async retireUnused(): Promise<void> {
    const { account, contexts, identifiers, sockets } = this.#parts;
    const { record } = account;
    for (const { name, generation } of contexts.all()) {
      if (!record.keys.some((key) => key.generation === generation)) contexts.remove(name);
    }
    const live = sockets.live();
    if (live?.context && !contexts.find(live.context)) live.close("The key has been revoked.");
    const credentials = record.keys.flatMap(({ credential }) =>
      credential ? identifiersOf(credentialOf(credential)) : [],
    );
    await identifiers.releaseAllBut(record, [...credentials, ...contexts.all().map(({ name }) => name)]);
  }

  async #makePreSharedKey(generation: number): Promise<IssuedKey> {
    const { contexts } = this.#parts;
    const idContext = randomBytes(8);
    const ids = { senderId: Uint8Array.of(0), recipientId: Uint8Array.of(1) };
    const material = { masterSecret: randomBytes(16), masterSalt: randomBytes(8), idContext, ...ids };
    const name = contextName({ kidContext: idContext });
    await this.acquire(name);
    contexts.add(name, generation, await contexts.seal(name, material));
    const theirs = mirrored(material);
    return {
      oscore: {
        sender_id: toHex(theirs.senderId),
        recipient_id: toHex(theirs.recipientId),
        master_secret: toHex(theirs.masterSecret),
        master_salt: toHex(theirs.masterSalt),
        id_context: toHex(idContext),
      },
    };
  }

  async #registerCredential(credential: Credential): Promise<IssuedKey> {
    const { env, account } = this.#parts;
    if (account.record.keys.some((key) => key.credential === toHex(credential.ccs))) {
      throw new Refusal("CONFLICT", "The device has this credential already. Rotate to a new key.");
    }
    const names = identifiersOf(credential);
    for (const name of names) await this.acquire(name);
    const bridge = await responderIdentity(env);
    return {
      edhoc: {
        bridge_credential: toHex(bridge.credential.ccs),
        send_credential_by: names.length > 1 ? "kid" : "value",
      },
    };
  }
}
