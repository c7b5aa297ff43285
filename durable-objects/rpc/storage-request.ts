/** How an Agent or a Room asks its tenant's Domain for storage. It crosses RPC and is stored, so it only grows. */
import type { Party } from "../../src/provider/parties.ts";

/** What one object has reserved for one party, and how much of that it might discard if it were asked to. */
export type Block = [party: Party, bytes: number, discardable: number];

/** Why a party may pass its share. */
export type Overdraft =
  /** The bytes come from this agent's outbox, and out of its block. */
  | { kind: "move"; from: string }
  /** They answer the party, whose unread requests may be what fills its share. It may pass that by a little. */
  | { kind: "answer" };

export interface StorageClaim {
  party: Party;
  /** The party's block must have this size at least. */
  needed: number;
  wanted: number;
  /** The size of what is about to be stored. */
  bytes: number;
  overdraft?: Overdraft | undefined;
}

export interface StorageRequest {
  /** All that the object holds. These are facts, and are recorded whatever becomes of the claim. */
  blocks: Block[];
  claim?: StorageClaim | undefined;
}

/** What an object that does not count by party asks for, or is asked: its reservation as one number. */
export interface WholeRequest {
  needed: number;
  wanted: number;
  overdraw: boolean;
}

/** An agent that can make room by discarding what it holds for a party. */
export interface Discard {
  agent: string;
  party: Party;
}

export interface Shortage {
  /** The bytes that the party may hold, unless it is the limit itself that is reached. */
  share: number | undefined;
  /** It would not fit if the tenant stored nothing. */
  tooLarge: boolean;
  discard?: Discard | undefined;
}

/** The new size of the claimed block, or why it cannot grow. */
export type StorageAnswer = { granted: number } | { shortage: Shortage };

export function bytesIn(blocks: Block[]): number {
  return blocks.reduce((sum, [, bytes]) => sum + bytes, 0);
}

export function withBlock(blocks: Block[], party: Party, bytes: number): Block[] {
  const discardable = blocks.find(([one]) => one === party)?.[2] ?? 0;
  return [...blocks.filter(([one]) => one !== party), [party, bytes, discardable]];
}

/** Agents are known by their names, which have no colon. */
export function roomHolder(roomKey: string): string {
  return `room:${roomKey}`;
}

export function isRoomHolder(holder: string): boolean {
  return holder.startsWith(roomHolder(""));
}
