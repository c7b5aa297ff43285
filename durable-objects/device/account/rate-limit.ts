import { RateBuckets } from "../../../src/provider/rate.ts";
import { type BridgeEnv, bridgeSettings } from "../../bridge-env.ts";

/** Counts one of `what`, and refuses it if that passes the rate. */
export type Spend = (what: string, perMinute: number) => void;

export function rateLimiter(env: BridgeEnv): Spend {
  const buckets = new RateBuckets();
  return (what, perMinute) => {
    if (bridgeSettings(env).rateLimits) buckets.spend(what, perMinute, Date.now(), what);
  };
}
