/** Gives a device its keys, turns EDHOC handshakes into contexts, and retires both. Each runs in the device's turn. */
import { hexToBytes } from "@noble/hashes/utils.js";
import { type Bytes, randomBytes, toHex } from "../../src/bytes.ts";
import { type Credential, parseCredential, refersTo } from "../../src/coap/edhoc/credential.ts";
import { acceptMessage3, identifyInitiator, type ResponderState } from "../../src/coap/edhoc/responder.ts";
import { CoapError } from "../../src/coap/error.ts";
import { mirrored } from "../../src/coap/oscore/context.ts";
import { messageOf, Refusal } from "../../src/errors.ts";
import { contextName, credentialName } from "../../src/muacp/device-names.ts";
import { responderIdentity } from "../rpc/responder-identity.ts";
import type { DeviceKey } from "./record.ts";
import type { DeviceState } from "./state.ts";

export interface KeyRequest {
  /** The device's CCS in hex, for EDHOC. Without it a pre-shared key is made. */
  credential?: string | undefined;
}

/** What the device needs, in hex and from its own side. */
export type Keying =
  | { oscore: Record<"sender_id" | "recipient_id" | "master_secret" | "master_salt" | "id_context", string> }
  | { edhoc: { bridge_credential: string; send_credential_by: "kid" | "value" } };

/** All tenants' devices dial one URL, so a shorter kid would soon name two of them. */
const UNIQUE_KID_BYTES = 8;
const HANDSHAKES_PER_MINUTE = 12;

function credentialOf(hex: string): Credential {
  try {
    return parseCredential(new Uint8Array(hexToBytes(hex)));
  } catch (error) {
    throw new Refusal("INVALID_KEY", `credential must be a CCS with a P-256 key, in hex. ${messageOf(error)}`);
  }
}

function namesOf({ ccs, kid }: Credential): string[] {
  return [{ ccs }, ...(kid && kid.length >= UNIQUE_KID_BYTES ? [{ kid }] : [])].map(credentialName);
}

async function acquire(state: DeviceState, name: string): Promise<void> {
  if (await state.names.acquire(state.record, name)) return;
  throw new Refusal("CONFLICT", "Another device has this credential or its kid. Give each a key and kid of its own.");
}

/** Drops what belongs to no key any more, and ends a connection that relied on it. */
export async function retireUnused(state: DeviceState): Promise<void> {
  const { contexts, links, record } = state;
  for (const { name, generation } of contexts.all()) {
    if (!record.keys.some((key) => key.generation === generation)) contexts.remove(name);
  }
  const live = links.live();
  if (live?.context && !contexts.find(live.context)) live.close("The key has been revoked.");
  const credentials = record.keys.flatMap(({ credential }) => (credential ? namesOf(credentialOf(credential)) : []));
  await state.names.releaseAllBut(record, [...credentials, ...contexts.all().map(({ name }) => name)]);
}

async function preShare(state: DeviceState, generation: number): Promise<Keying> {
  const idContext = randomBytes(8);
  const ids = { senderId: Uint8Array.of(0), recipientId: Uint8Array.of(1) };
  const material = { masterSecret: randomBytes(16), masterSalt: randomBytes(8), idContext, ...ids };
  const name = contextName({ kidContext: idContext });
  await acquire(state, name);
  state.contexts.add(name, generation, await state.contexts.seal(name, material));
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

async function trust(state: DeviceState, credential: Credential): Promise<Keying> {
  if (state.record.keys.some((key) => key.credential === toHex(credential.ccs))) {
    throw new Refusal("CONFLICT", "The device has this credential already. Rotate to a new key.");
  }
  const names = namesOf(credential);
  for (const name of names) await acquire(state, name);
  const bridge = await responderIdentity(state.env);
  return {
    edhoc: { bridge_credential: toHex(bridge.credential.ccs), send_credential_by: names.length > 1 ? "kid" : "value" },
  };
}

/** The key that the device is known to have stays good until it uses the new one, unless `revokeOld`. */
export async function addKey(state: DeviceState, request: KeyRequest, revokeOld: boolean): Promise<Keying> {
  const credential = request.credential === undefined ? undefined : credentialOf(request.credential);
  const generation = (state.record.keys[0]?.generation ?? 0) + 1;
  // A context that an interrupted rotation left behind must not pass for this generation's.
  await retireUnused(state);
  const keying = await (credential ? trust(state, credential) : preShare(state, generation));
  const key: DeviceKey = { generation, createdAt: new Date(Date.now()).toISOString() };
  if (credential) key.credential = toHex(credential.ccs);
  state.record = { ...state.record, keys: [key, ...(revokeOld ? [] : state.record.keys.slice(-1))] };
  await retireUnused(state);
  return keying;
}

/** Call it when a request has been verified under this generation. */
export function noteKeyInUse(state: DeviceState, generation: number): void {
  const [newest, ...older] = state.record.keys;
  if (older.length === 0 || newest?.generation !== generation) return;
  state.record = { ...state.record, keys: [newest] };
  for (const row of state.contexts.all()) if (row.generation < generation) state.contexts.remove(row.name);
  state.inBackground(state.changes.take(() => retireUnused(state)));
}

type Verified = ReturnType<typeof acceptMessage3> & { generation: number };

function verifyHandshake(state: DeviceState, handshake: ResponderState, message3: Bytes): Verified {
  const reference = identifyInitiator(handshake, message3);
  for (const { generation, credential: hex } of state.record.keys) {
    const credential = hex === undefined ? undefined : credentialOf(hex);
    if (!credential || !refersTo(reference, credential)) continue;
    try {
      return { generation, ...acceptMessage3(handshake, message3, credential) };
    } catch (error) {
      if (!(error instanceof CoapError)) throw error;
    }
  }
  throw new Refusal("UNAUTHORIZED", "The credential is unknown, or message 3 does not verify.");
}

/** Gives message 4. The context in use stays beside the new one, since a handshake alone displaces nobody. */
export async function finishHandshake(state: DeviceState, handshake: ResponderState, message3: Bytes): Promise<Bytes> {
  const { generation, material, message4 } = verifyHandshake(state, handshake, message3);
  state.spend("handshakes", HANDSHAKES_PER_MINUTE);
  const { contexts, links } = state;
  const name = contextName({ kid: material.recipientId });
  await acquire(state, name);
  contexts.add(name, generation, await contexts.seal(name, material));
  const kept = [name, links.live()?.context];
  for (const row of contexts.all())
    if (row.name.startsWith("session/") && !kept.includes(row.name)) contexts.remove(row.name);
  await retireUnused(state);
  return message4;
}
