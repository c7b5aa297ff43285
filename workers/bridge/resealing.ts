/** Moves devices' keys to the present bridge secret, as many as one request may. */
import { type BridgeEnv, deviceAt, fleetOf } from "../../durable-objects/bridge-env.ts";
import type { ResealedDevices } from "../../durable-objects/rpc/bridge.ts";
import { reply } from "../../durable-objects/rpc/call.ts";

const DEVICES_PER_CALL = 200;

/** @param after The last device of the first claim that is done already. */
export async function resealDevices(env: BridgeEnv, claims: string[], after: string): Promise<ResealedDevices> {
  const result: ResealedDevices = { resealed: 0, failed: [] };
  let room = DEVICES_PER_CALL;
  for (const [index, claim] of claims.entries()) {
    if (room === 0) return { ...result, next: { index, after: "" } };
    const { items, next } = await fleetOf(env, claim).list({ cursor: index === 0 ? after : "", limit: room });
    const resealing = items.map(async (name) => {
      const answer = await reply(() => deviceAt(env, { claim, name }).reseal());
      if ("value" in answer) result.resealed += answer.value;
      else result.failed.push({ claim, detail: `The device ${name}: ${answer.problem.detail}` });
    });
    await Promise.all(resealing);
    if (next !== null) return { ...result, next: { index, after: next } };
    room -= items.length;
  }
  return result;
}
