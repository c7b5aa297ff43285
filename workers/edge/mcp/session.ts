import type { Env } from "../../../durable-objects/env.ts";
import type { AgentCaller } from "../http/callers.ts";

/** The agent that makes a call, as it was when the call began. */
export interface Session {
  env: Env;
  caller: AgentCaller;
  address: string;
  /** The id up to which its mail is acknowledged. */
  acknowledged: number;
  /** The id of its newest message. */
  lastId: number;
}
