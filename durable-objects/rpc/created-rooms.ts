/** The rooms that an agent's credentials have made. */
import { MAX_ROOMS_OF_ONE_CREATOR } from "../../src/acp/room-limits.ts";
import type { AgentRef } from "../../src/provider/tokens.ts";
import type { ListEntry } from "../acp-list/acp-list.ts";
import { createdRoomList, type Env, roomAt } from "../env.ts";
import { reply, unwrap } from "./call.ts";

const CALLS_IN_FLIGHT = 20;

export async function roomsCreatedBy(env: Env, agent: AgentRef): Promise<ListEntry[]> {
  return (await createdRoomList(env, agent).list({ limit: MAX_ROOMS_OF_ONE_CREATOR })).items;
}

/** It can be repeated. One room's failure is thrown only once the others have ended. */
export async function endRoomsCreatedBy(env: Env, agent: AgentRef): Promise<void> {
  const end = async ({ name: fingerprint, value: key }: ListEntry): Promise<void> => {
    await roomAt(env, key).end(fingerprint);
    await createdRoomList(env, agent).remove(fingerprint);
  };
  const rooms = await roomsCreatedBy(env, agent);
  const answers = [];
  for (let at = 0; at < rooms.length; at += CALLS_IN_FLIGHT) {
    const some = rooms.slice(at, at + CALLS_IN_FLIGHT);
    answers.push(...(await Promise.all(some.map((room) => reply(() => end(room))))));
  }
  answers.forEach(unwrap);
}
