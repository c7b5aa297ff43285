/** The lists that name a room: the operator's, and that of the agent that made it. */
import { MAX_ROOMS_OF_ONE_CREATOR } from "../../src/acp/room-limits.ts";
import { createdRoomList, type Env, roomList } from "../env.ts";
import { reply } from "../rpc/call.ts";
import type { RoomInfo } from "./metadata.ts";

const MAX_ROOMS = 100_000;

export type Listed = Pick<RoomInfo, "key" | "fingerprint" | "agent">;

/** An entry that this fails to remove is dropped by whoever next finds its room gone. */
export async function unlistRoom(env: Env, { fingerprint, agent }: Listed): Promise<void> {
  const lists = [roomList(env), ...(agent ? [createdRoomList(env, agent)] : [])];
  await Promise.all(lists.map((list) => reply(() => list.remove(fingerprint))));
}

/** Call it before the room is made, so that no room is hidden from the operator or from a lockdown. */
export async function listRoom(env: Env, room: Listed, creator: string): Promise<void> {
  const { key, fingerprint, agent } = room;
  await roomList(env).put(fingerprint, key, MAX_ROOMS, { owner: creator, most: MAX_ROOMS_OF_ONE_CREATOR });
  try {
    if (agent) await createdRoomList(env, agent).put(fingerprint, key, MAX_ROOMS_OF_ONE_CREATOR);
  } catch (error) {
    await unlistRoom(env, room);
    throw error;
  }
}
