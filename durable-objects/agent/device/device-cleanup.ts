/**
 * An agent may be the address of a µACP device. Its Device object in the bridge must go when the agent does, and its
 * keys when the agent is locked down: the bridge vouches for whoever holds one, and needs no token.
 */
import { Refusal } from "../../../src/errors.ts";
import type { DeviceAccess } from "../../../src/provider/access.ts";
import { bridgeOf } from "../../rpc/bridge.ts";
import { reply, unwrap } from "../../rpc/call.ts";
import type { Core } from "../core.ts";
import type { Feature, FeatureAccess } from "../feature.ts";

declare module "../feature.ts" {
  interface FeatureAccess {
    device: DeviceAccess;
  }
}

type Parts = Pick<Core, "env" | "account">;

export class DeviceCleanup implements Feature {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async #access(): Promise<DeviceAccess> {
    const { env, account } = this.#parts;
    if (!env.BRIDGE) return null;
    const { claim, name } = account.record;
    const answer = await reply(() => bridgeOf(env).describe({ claim, name }));
    if ("value" in answer) return { keys: answer.value.keys };
    return answer.problem.error === "NOT_FOUND" ? null : "unknown";
  }

  async listAccess(): Promise<Pick<FeatureAccess, "device">> {
    return { device: await this.#access() };
  }

  /** As with deletion, a bridge that is down holds up only an agent that may be a device's. */
  async onLockdown(): Promise<void> {
    const { env, account } = this.#parts;
    const { claim, name, publishing } = account.record;
    const device = await this.#access();
    if (device === null) return;
    const answer = await reply(() => bridgeOf(env).revokeKeys({ claim, name }));
    if ("value" in answer || answer.problem.error === "NOT_FOUND") return;
    if (device === "unknown" && !publishing?.notify) return;
    const detail = "The bridge did not revoke the device's keys. Every other access has ended. Lock down again.";
    throw new Refusal("UNAVAILABLE", detail, { retry_after: 5 });
  }

  /**
   * A device's agent asks for notices of its subscribers. One that does not is no device's, and is deleted even while
   * the bridge is down.
   */
  async onErase(): Promise<void> {
    const { env, account } = this.#parts;
    if (!env.BRIDGE) return;
    const { claim, name, publishing } = account.record;
    const answer = await reply(() => bridgeOf(env).forget({ claim, name }));
    if (publishing?.notify) unwrap(answer);
  }
}
