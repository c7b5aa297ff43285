/** Shares out a tenant's storage. Each agent reserves a block at a time, which keeps Domain off a message's path. */
import type { AgentTable } from "../agents/table.ts";

export interface StorageRequest {
  /** Less than this is of no use, and is not granted. */
  needed: number;
  wanted: number;
  /** Grant what is needed even beyond the limit. */
  overdraw: boolean;
}

/** Moves an agent's reservation as near to what it wants as the limit allows, and says where it then stands. */
export function reserveStorage(
  agents: AgentTable,
  name: string,
  { needed, wanted, overdraw }: StorageRequest,
  limit: number,
): number {
  const held = agents.reservationOf(name) ?? 0;
  const most = Math.max(held + Math.max(0, limit - agents.reservedBytes), overdraw ? needed : 0);
  // Past half of the limit nothing is granted to spare, or idle agents could come to hold all of it.
  const granted = needed > 0 && agents.reservedBytes > limit / 2 ? needed : Math.min(wanted, most);
  if (most >= needed) agents.setReservation(name, granted);
  return agents.reservationOf(name) ?? 0;
}
