/** The operator's view of rooms. It goes by fingerprint, and shows no token and no message. */
import type { ListEntry } from "../../../durable-objects/acp-list/acp-list.ts";
import type { Env } from "../../../durable-objects/env.ts";
import { roomAt, roomList } from "../../../durable-objects/env.ts";
import type { RoomStatus } from "../../../durable-objects/room/room.ts";
import { reply, unwrap } from "../../../durable-objects/rpc/call.ts";
import type { Page, PageRequest } from "../../../durable-objects/storage/page.ts";
import { Refusal } from "../../../src/errors.ts";
import { MINUTE } from "../../../src/time.ts";
import { type Route, route } from "../http/route.ts";
import { paging } from "../http/schemas.ts";

/** Each costs a call to its object, or two. */
const ROOMS_PER_PAGE = 200;

/** A room is listed before it is made and unlisted after it is gone, so a listing can be left over. */
async function statusOf(env: Env, { name, value, listed_at }: ListEntry): Promise<RoomStatus[]> {
  const answer = await reply(() => roomAt(env, value).status());
  const status = "problem" in answer && answer.problem.error === "UNKNOWN_ROOM" ? undefined : unwrap(answer);
  if (status?.fingerprint === name) return [status];
  if (Date.now() - listed_at > MINUTE) await roomList(env).remove(name);
  return [];
}

async function listRooms(env: Env, { cursor, limit }: PageRequest): Promise<Page<RoomStatus>> {
  const { items, next } = await roomList(env).list({ cursor, limit: Math.min(limit, ROOMS_PER_PAGE) });
  return { items: (await Promise.all(items.map((entry) => statusOf(env, entry)))).flat(), next };
}

async function removeRoom(env: Env, fingerprint: string): Promise<void> {
  const entry = await roomList(env).get(fingerprint);
  if (!entry || (await statusOf(env, entry)).length === 0) {
    throw new Refusal("NOT_FOUND", "No room has that fingerprint.");
  }
  await roomAt(env, entry.value).remove();
}

export const operatorRoutes: Route[] = [
  route(
    { method: "GET", path: "/acp/rooms", summary: "List rooms by fingerprint", access: "operator", query: paging },
    async ({ env, query }) => {
      const { items, next } = await listRooms(env, query);
      return { rooms: items, count: items.length, next };
    },
  ),

  route(
    { method: "DELETE", path: "/acp/rooms/:fingerprint", summary: "Remove a room by fingerprint", access: "operator" },
    async ({ env, param }) => {
      await removeRoom(env, param("fingerprint"));
      return { ok: true };
    },
  ),
];
