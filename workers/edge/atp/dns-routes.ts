/** DNS over HTTPS (RFC 8484) for hosted domains. It never forwards a query. */
import { z } from "zod";
import { DNS_MESSAGE } from "../../../dns-records/packet.ts";
import { answerQuery } from "../../../dns-records/responder.ts";
import type { Env } from "../../../durable-objects/env.ts";
import { hostedRecords, mirrorRecords } from "../../../durable-objects/network/resolver.ts";
import { fromBase64 } from "../../../src/bytes.ts";
import { Refusal } from "../../../src/errors.ts";
import { readBytes } from "../http/body.ts";
import { type Route, route } from "../http/route.ts";

const MAX_QUERY_BYTES = 4096;

async function answer(env: Env, query: Uint8Array | undefined): Promise<Response> {
  if (!query) throw new Refusal("INVALID_REQUEST", "dns must be a DNS query in base64url.");
  const { packet, ttl } = await answerQuery(
    query,
    async (name) => (await mirrorRecords(env, name)) ?? hostedRecords(env, name),
  );
  return new Response(packet, { headers: { "Content-Type": DNS_MESSAGE, "Cache-Control": `max-age=${ttl}` } });
}

const DNS_QUERY = { path: "/dns-query", summary: "Look up a hosted domain's records", access: "public" } as const;

export const dnsRoutes: Route[] = [
  route({ ...DNS_QUERY, method: "GET", query: z.object({ dns: z.string().max(MAX_QUERY_BYTES) }) }, ({ env, query }) =>
    answer(env, fromBase64(query.dns)),
  ),
  route({ ...DNS_QUERY, method: "POST" }, async ({ c, env }) => answer(env, await readBytes(c, MAX_QUERY_BYTES))),
];
