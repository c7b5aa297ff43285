/** The bridge as the edge Worker sees it: one optional service binding. */
import { Refusal } from "../../src/errors.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import type { DeviceIdentity, DeviceSettings } from "../device/account/record.ts";
import type { IssuedKey, KeyRequest } from "../device/keys/keyring.ts";
import type { MissView } from "../device/to-device/misses.ts";
import type { DeviceView } from "../device/view.ts";
import type { Env } from "../env.ts";
import type { Page, PageRequest } from "../storage/page.ts";
import { type Remote, type Reply, remote } from "./call.ts";

export interface ResealedDevices {
  resealed: number;
  failed: { claim: string; detail: string }[];
  /** The claim to go on with, and its last device that is done. */
  next?: { index: number; after: string };
}

export interface BridgeService {
  create(identity: DeviceIdentity, settings: DeviceSettings, key: KeyRequest): Promise<Reply<IssuedKey>>;
  describe(device: AgentRef): Promise<Reply<DeviceView>>;
  findMiss(device: AgentRef, id: number): Promise<Reply<MissView | null>>;
  list(claim: string, page: PageRequest): Promise<Reply<Page<DeviceView>>>;
  update(device: AgentRef, changes: Partial<DeviceSettings>): Promise<Reply<DeviceView>>;
  rotate(device: AgentRef, key: KeyRequest, revokeOld: boolean): Promise<Reply<IssuedKey>>;
  revokeKeys(device: AgentRef): Promise<Reply<void>>;
  forget(device: AgentRef): Promise<Reply<void>>;
  resealOwnKey(): Promise<Reply<number>>;
  resealDevices(claims: string[], after: string): Promise<Reply<ResealedDevices>>;
}

/** The edge sets it on what it passes to the bridge, which has no address of its own. */
export const SOURCE_HEADER = "Agentpost-Source";

export function bridgeBinding({ BRIDGE }: Env): Fetcher {
  if (BRIDGE) return BRIDGE;
  throw new Refusal(
    "NOT_CONFIGURED",
    "This provider serves no devices until its operator deploys and binds the bridge.",
  );
}

export function bridgeOf(env: Env): Remote<BridgeService> {
  const service = bridgeBinding(env);
  // A service answers calls as an object's stub does, so it is called as the one object of a namespace.
  const namespace = { getByName: () => service } as unknown as DurableObjectNamespace;
  return remote<BridgeService>(namespace, "bridge", ["describe", "findMiss", "list", "update", "revokeKeys", "forget"]);
}
