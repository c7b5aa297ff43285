/** The relay (Binding C). A room's token in the path is the credential. */
import { z } from "zod";
import { roomAt } from "../../../durable-objects/env.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import { roomKey } from "../../../durable-objects/rpc/room-key.ts";
import { invalid } from "../../../src/acp/errors.ts";
import { checkCard, MAX_NAME_LENGTH, parseFrame } from "../../../src/acp/frame.ts";
import { newId } from "../../../src/acp/ids.ts";
import { parseText } from "../../../src/acp/json-text.ts";
import { isRoomToken, newRoomToken, roomLink } from "../../../src/acp/link.ts";
import { checkJson, isObject, type JsonObject } from "../../../src/atp/json.ts";
import { type Problem, Refusal } from "../../../src/errors.ts";
import { type Route, route } from "../http/route.ts";
import { dial } from "../http/watch.ts";
import { lastEventId, orAbsent, originOf, readText } from "./request.ts";
import { admitCreator } from "./room-creators.ts";
import { afterSeq, poll, polling, stream } from "./room-reading.ts";

const ROOM = "/acp/:token";
const access = "public";

/** The body is `{name, card}`, a bare card, or nothing. */
function parseJoin(text: string): { name: string; card: JsonObject | null } {
  const body = checkJson(parseText(text.trim() || "{}")) ?? {};
  if (!isObject(body)) throw invalid("The body must be an object with name and card, or a card.");
  const isBareCard = !("card" in body) && Object.keys(body).some((key) => key !== "name");
  const card = checkCard(isBareCard ? body : body.card);
  const name = body.name || card?.name || newId("agent");
  if (typeof name !== "string" || name.length > MAX_NAME_LENGTH) {
    throw invalid(`name must be a string of at most ${MAX_NAME_LENGTH} characters.`);
  }
  return { name, card };
}

const statusRoute = (path: string): Route =>
  route({ method: "GET", path, summary: "A room's members and counts", access }, async ({ env, param }) => ({
    token: param("token"),
    ...(await roomAt(env, await roomKey(param("token"))).status()),
  }));

export const relayRoutes: Route[] = [
  route(
    {
      method: "POST",
      path: "/acp/new",
      summary: "Create a room",
      access,
      query: z.object({ token: orAbsent(z.string().refine(isRoomToken, "Must be 6 to 64 of A-Z a-z 0-9 _ -")) }),
    },
    async ({ c, env, query: { token = newRoomToken() } }) => {
      const key = await roomKey(token);
      const room = roomAt(env, key);
      const admission = await reply(() => admitCreator(c));
      // Whoever has a room's token may ask for it again, as clients do when they reconnect.
      if ("problem" in admission) await room.status().catch(() => Promise.reject(Refusal.from(admission.problem)));
      const creator = "value" in admission ? admission.value : undefined;
      const existed = !creator || (await room.create(key, creator.name, creator.payer, creator.agent));
      return { token, link: roomLink(originOf(c), token), existed };
    },
  ),

  route({ method: "POST", path: `${ROOM}/join`, summary: "Join a room", access }, async ({ c, env, param }) => {
    const joiner = parseJoin(await readText(c));
    const { seq } = await roomAt(env, await roomKey(param("token"))).join({ ...joiner, agent: null });
    return { ok: true, session_id: param("token"), seq, agent_name: joiner.name };
  }),

  route({ method: "POST", path: `${ROOM}/send`, summary: "Send to a room", access }, async ({ c, env, param }) => {
    const { frame } = parseFrame(await readText(c));
    const { id, seq, deduped } = await roomAt(env, await roomKey(param("token"))).send(frame);
    return deduped ? { ok: true, deduped, id } : { ok: true, id, seq };
  }),

  route(
    { method: "GET", path: `${ROOM}/poll`, summary: "Read a room", access, query: polling },
    async ({ env, param, query }) => poll(env, await roomKey(param("token")), query),
  ),

  route(
    { method: "GET", path: `${ROOM}/stream`, summary: "Follow a room by server-sent events", access, query: afterSeq },
    async ({ c, env, param, query }) =>
      stream(env, await roomKey(param("token")), lastEventId(c) ?? query.after_seq ?? 0),
  ),

  route(
    { method: "GET", path: `${ROOM}/ws`, summary: "Join a room by WebSocket (Binding A)", access, query: afterSeq },
    async ({ c, env, param, query }) => {
      const key = await roomKey(param("token"));
      if (c.req.header("Upgrade")?.toLowerCase() !== "websocket") {
        await roomAt(env, key).status();
        throw invalid("This route takes only a WebSocket upgrade.");
      }
      const cursor = query.after_seq === undefined ? "" : `?after_seq=${query.after_seq}`;
      const answer = await dial(env.ROOM.getByName(key), `/socket${cursor}`);
      if (!answer.webSocket) throw Refusal.from(await answer.json<Problem>());
      return answer;
    },
  ),

  statusRoute(ROOM),
  statusRoute(`${ROOM}/status`),

  route({ method: "DELETE", path: ROOM, summary: "Remove a room", access }, async ({ env, param }) => {
    await roomAt(env, await roomKey(param("token"))).remove();
    return { ok: true, deleted: param("token") };
  }),
];
