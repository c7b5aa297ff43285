/** A device's mailbox is acknowledged past mail that the device never took, too. Only the bridge knows which. */
import type { ArrivalStatus } from "../../../durable-objects/agent/inbox/status.ts";
import type { MissView } from "../../../durable-objects/device/to-device/misses.ts";
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import { bridgeOf } from "../../../durable-objects/rpc/bridge.ts";
import type { AgentRef } from "../../../src/provider/tokens.ts";

export interface Arrival extends ArrivalStatus {
  /** What became of it, if it was for a device that did not take it. */
  device?: MissView;
}

export async function withDeviceMiss(env: Env, { claim, name }: AgentRef, arrival: ArrivalStatus): Promise<Arrival> {
  if (!env.BRIDGE || !arrival.acknowledged || arrival.id === 0) return arrival;
  // A device's agent asks for notices of its subscribers. Other agents' mail is traced even while the bridge is down.
  const { publishing } = await agentAt(env, { claim, name }).describe({ kind: "tenant" });
  const device = publishing.notify ? await bridgeOf(env).findMiss({ claim, name }, arrival.id) : null;
  return device ? { ...arrival, acknowledged: false, device } : arrival;
}
