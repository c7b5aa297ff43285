/** An agent may be the address of a µACP device, whose Device object in the bridge must go when the agent does. */
import { bridgeOf } from "../../rpc/bridge.ts";
import { reply, unwrap } from "../../rpc/call.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";

type Parts = Pick<Core, "env" | "account">;

export class DeviceCleanup implements Feature {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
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
