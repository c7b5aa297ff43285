/** An agent needs no node to make a room. Whoever has the room's token then fills the tenant's storage. */
import type { AgentAccess } from "../../../src/provider/access.ts";
import { toIso } from "../../../src/time.ts";
import { endRoomsCreatedBy, roomsCreatedBy } from "../../rpc/created-rooms.ts";
import type { Core } from "../core.ts";
import type { Feature, FeatureAccess } from "../feature.ts";

declare module "../feature.ts" {
  interface FeatureAccess {
    created_rooms: AgentAccess["created_rooms"];
  }
}

type Parts = Pick<Core, "env" | "account">;

export class CreatedRooms implements Feature {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async listAccess(): Promise<Pick<FeatureAccess, "created_rooms">> {
    const rooms = await roomsCreatedBy(this.#parts.env, this.#parts.account.record);
    return { created_rooms: rooms.map(({ name, listed_at }) => ({ id: name, created_at: toIso(listed_at) })) };
  }

  onLockdown(): Promise<void> {
    return endRoomsCreatedBy(this.#parts.env, this.#parts.account.record);
  }

  onErase(): Promise<void> {
    return this.onLockdown();
  }
}
