import type { Env } from "../../env.ts";
import { bridgeOf } from "../../rpc/bridge.ts";
import { reply, unwrap } from "../../rpc/call.ts";
import type { Account } from "../account/account.ts";

/**
 * Deletes the Device behind an agent, if there is one, and closes its socket. A device's agent asks for notices of
 * its subscribers, so one that does not is deleted even while the bridge is down.
 */
export async function forgetDevice(env: Env, { claim, name, publishing }: Account): Promise<void> {
  if (!env.BRIDGE) return;
  const answer = await reply(() => bridgeOf(env).forget({ claim, name }));
  if (publishing?.notify) unwrap(answer);
}
