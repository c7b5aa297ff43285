import { DurableObject } from "cloudflare:workers";
import type { AgentRef } from "../../src/provider/tokens.ts";
import type { BridgeEnv } from "../bridge-env.ts";
import { agentObjectName } from "../env.ts";
import { type Reply, reply } from "../rpc/call.ts";
import { Database } from "../storage/database.ts";
import { Document } from "../storage/document.ts";

/** One per identifier that a device shows on the wire: which device it belongs to. */
export class DeviceName extends DurableObject<BridgeEnv> {
  readonly #db = new Database(this.ctx.storage, ["CREATE TABLE owner (id INTEGER PRIMARY KEY, json TEXT NOT NULL)"]);
  readonly #owner = new Document<AgentRef>(this.#db, "owner");

  #belongsTo(device: AgentRef): boolean {
    const owner = this.#owner.get();
    return owner !== undefined && agentObjectName(owner) === agentObjectName(device);
  }

  resolve(): Promise<Reply<AgentRef | null>> {
    return reply(() => this.#owner.get() ?? null);
  }

  /** False if another device has it. */
  acquire({ claim, name }: AgentRef): Promise<Reply<boolean>> {
    return reply(() => {
      if (!this.#db.exists) this.#db.create(() => this.#owner.set({ claim, name }));
      return this.#belongsTo({ claim, name });
    });
  }

  release(device: AgentRef): Promise<Reply<void>> {
    return reply(() => (this.#belongsTo(device) ? this.#db.destroy() : undefined));
  }
}
