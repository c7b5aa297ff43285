/** Lets two nodes behind NAT learn each other's public address. */
import { z } from "zod";
import { roomAt } from "../../../durable-objects/env.ts";
import { reply } from "../../../durable-objects/rpc/call.ts";
import { roomKey } from "../../../durable-objects/rpc/room-key.ts";
import { ANNOUNCEMENT_LIFETIME } from "../../../src/acp/room-limits.ts";
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import { sourceAddress } from "../http/context.ts";
import { type Route, route } from "../http/route.ts";
import { admitCreator } from "./room-creators.ts";

const token = z.string().regex(/^[A-Za-z0-9_-]{4,64}$/, "Must be 4 to 64 of A-Z a-z 0-9 _ -");

const announcement = z.object({
  token,
  ip: z.string().min(1).max(64),
  port: z.union([z.int(), z.string().regex(/^\d+$/).transform(Number)]).pipe(z.number().min(1).max(65_535)),
  nat_type: z.string().max(32).nullish(),
});

export const signallingRoutes: Route[] = [
  route({ method: "GET", path: "/acp/myip", summary: "The caller's public address", access: "public" }, ({ c }) => ({
    ip: sourceAddress(c) ?? "unknown",
    ts: Date.now(),
  })),

  route(
    {
      method: "POST",
      path: "/acp/announce",
      summary: "Leave an address for a peer",
      access: "public",
      body: announcement,
    },
    async ({ c, env, body: { token, ip, port, nat_type } }) => {
      const needsRoom = "problem" in (await reply(() => admitCreator(c)));
      await roomAt(env, await roomKey(token)).announce({ ip, port, nat_type: nat_type || "unknown" }, needsRoom);
      return { ok: true, token, expires_in: ANNOUNCEMENT_LIFETIME / SECOND };
    },
  ),

  route(
    {
      method: "GET",
      path: "/acp/peer",
      summary: "Take a peer's address",
      access: "public",
      query: z.object({ token }),
    },
    async ({ env, query }) => {
      const found = await roomAt(env, await roomKey(query.token)).takeAnnouncement();
      if (!found) throw new Refusal("NOT_FOUND", "No announcement is waiting. Each lasts 30 s and is read once.");
      return { ok: true, token: query.token, ...found, fetched_at: Date.now() };
    },
  ),
];
