/** Creates a device, and takes one out of service. */
import { type BridgeEnv, fleetOf } from "../../bridge-env.ts";
import type { Sockets } from "../connection/sockets.ts";
import type { Contexts } from "../keys/contexts.ts";
import type { Identifiers } from "../keys/identifiers.ts";
import type { IssuedKey, KeyRequest, Keyring } from "../keys/keyring.ts";
import type { Account } from "./account.ts";
import type { DeviceIdentity, DeviceSettings } from "./record.ts";

interface Parts {
  env: BridgeEnv;
  account: Account;
  keyring: Keyring;
  contexts: Contexts;
  identifiers: Identifiers;
  sockets: Sockets;
}

export async function provision(
  { env, account, keyring }: Pick<Parts, "env" | "account" | "keyring">,
  identity: DeviceIdentity,
  settings: DeviceSettings,
  key: KeyRequest,
): Promise<IssuedKey> {
  account.create({ ...identity, settings, keys: [] });
  await fleetOf(env, identity.claim).add(identity.name);
  return keyring.add(key, true);
}

/** The keys go first, so a deletion that is cut short has still shut the device out. It can be repeated. */
export async function deprovision({
  env,
  account,
  contexts,
  identifiers,
  sockets,
}: Omit<Parts, "keyring">): Promise<void> {
  const { record } = account;
  account.update({ keys: [] });
  for (const { name } of contexts.all()) contexts.remove(name);
  sockets.closeAll("The device has been removed.");
  await identifiers.releaseAllBut(record, []);
  await fleetOf(env, record.claim).remove(record.name);
}
