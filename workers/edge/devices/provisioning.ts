/** A device is an agent in the edge and a Device in the bridge. This keeps the two in step. */
import type { AccountChanges } from "../../../durable-objects/agent/account/account.ts";
import type { DeviceSettings } from "../../../durable-objects/device/account/record.ts";
import type { IssuedKey, KeyRequest } from "../../../durable-objects/device/keys/keyring.ts";
import type { DeviceView } from "../../../durable-objects/device/view.ts";
import { agentAt, domainAt, type Env } from "../../../durable-objects/env.ts";
import { bridgeOf } from "../../../durable-objects/rpc/bridge.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import { parseAddress } from "../../../src/atp/address.ts";
import { Refusal } from "../../../src/errors.ts";
import { isListed, onlyFrom } from "../../../src/provider/sender-policy.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";
import type { TenantCaller } from "../http/callers.ts";

/** Turns strangers away before their mail is stored. Those whom the device may ask must be able to respond. */
function agentSettings({ accept_from, send_to }: DeviceSettings): AccountChanges {
  return {
    policy: onlyFrom([...accept_from, ...send_to]),
    publishing: { subscribers: onlyFrom(accept_from), notify: true },
  };
}

function checkDefaultPeer({ default_peer, send_to }: DeviceSettings): void {
  if (default_peer === null || isListed(send_to, parseAddress(default_peer).mailbox)) return;
  throw new Refusal("INVALID_REQUEST", `default_peer is ${default_peer}, whom send_to does not list. Add it there.`);
}

export async function addDevice(
  env: Env,
  { claim, domain }: TenantCaller,
  name: string,
  given: Partial<DeviceSettings>,
  key: KeyRequest,
): Promise<{ address: string } & DeviceSettings & IssuedKey> {
  const bridge = bridgeOf(env);
  const { default_peer = null } = given;
  const peer = default_peer === null ? undefined : parseAddress(default_peer);
  const near = peer && peer.domain !== domain ? [domain, peer.mailbox] : [domain];
  const settings: DeviceSettings = {
    default_peer,
    accept_from: near,
    send_to: near,
    framing: "draft-02",
    qos: 1,
    ...given,
  };
  checkDefaultPeer(settings);

  const tenant = domainAt(env, claim);
  // Its token is shown to nobody: the device proves itself with OSCORE.
  const { address } = await tenant.createAgent(name, undefined);
  try {
    const { created_at } = await tenant.updateAgent(name, agentSettings(settings));
    const issued = await bridge.create({ claim, name, domain, createdAt: created_at }, settings, key);
    // A deletion may have passed meanwhile, and found no Device to take with it.
    await agentAt(env, { claim, name }).describe({ kind: "tenant" });
    return { address, ...settings, ...issued };
  } catch (error) {
    await Promise.all([reply(() => tenant.deleteAgent(name)), reply(() => bridge.forget({ claim, name }))]);
    throw error;
  }
}

export async function changeDevice(env: Env, device: AgentRef, changes: Partial<DeviceSettings>): Promise<DeviceView> {
  const bridge = bridgeOf(env);
  checkDefaultPeer({ ...(await bridge.describe(device)), ...changes });
  const view = await bridge.update(device, changes);
  if (changes.accept_from || changes.send_to)
    await domainAt(env, device.claim).updateAgent(device.name, agentSettings(view));
  return view;
}
