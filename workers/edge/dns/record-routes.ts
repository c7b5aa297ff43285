/** A domain's records: to read in three formats, or to publish through Cloudflare. */
import { z } from "zod";
import { formatNsupdate, formatZone } from "../../../dns-records/zone-file.ts";
import type { RecordSets } from "../../../durable-objects/domain/dns/records.ts";
import { directoryOf, domainAt } from "../../../durable-objects/env.ts";
import { ERROR_STATUS, Refusal } from "../../../src/errors.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { json } from "../../responses.ts";
import { DOMAIN_PATH } from "../admin/domain-routes.ts";
import { type Route, route } from "../http/route.ts";
import { paging } from "../http/schemas.ts";

/** Each costs a call, and the platform allows a request only so many. */
const CLAIMS_PER_PAGE = 500;

const format = z.enum(["json", "zone", "nsupdate"]).default("json");
const publishRequest = z.strictObject({
  api_token: z
    .string()
    .trim()
    .regex(/^[!-~]{1,512}$/, "Give the token alone, as Cloudflare showed it")
    .optional(),
  apply: z.boolean().default(false),
  remember: z.boolean().default(false),
});

function asText(as: "zone" | "nsupdate", sets: RecordSets[], place: "own" | "mirror", next?: string | null): Response {
  const text = sets
    .filter((set) => set[place].length > 0)
    .map((set) => (as === "zone" ? formatZone(set[place]) : formatNsupdate(set[place], set.withdrawn[place])));
  const headers = {
    "Content-Type": "text/plain; charset=utf-8",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
  };
  return new Response(text.join(""), { headers: next ? { ...headers, "Agentpost-Next": next } : headers });
}

function noneIfDeleted(error: unknown): [] {
  if (error instanceof Refusal && error.code === "NOT_FOUND") return [];
  throw error;
}

const PUBLISH = { path: `${DOMAIN_PATH}/publish`, access: "tenant" } as const;

export const recordRoutes: Route[] = [
  route(
    {
      method: "GET",
      path: `${DOMAIN_PATH}/dns`,
      summary: "The records that a domain must publish",
      access: "tenant",
      query: z.object({ format }),
    },
    async ({ env, caller, query }) => {
      const sets = await domainAt(env, caller.claim).records();
      return query.format === "json" ? { records: sets.own } : asText(query.format, [sets], "own");
    },
  ),

  route(
    { ...PUBLISH, method: "POST", summary: "Plan or apply a domain's records at Cloudflare", body: publishRequest },
    async ({ env, caller, body }) => {
      const report = await domainAt(env, caller.claim).publish(body);
      return json(report, report.error ? ERROR_STATUS[report.error] : 200);
    },
  ),

  route({ ...PUBLISH, method: "DELETE", summary: "Forget a domain's Cloudflare token" }, async ({ env, caller }) => {
    await domainAt(env, caller.claim).forgetApiToken();
    return { automatic: false };
  }),

  route(
    {
      method: "GET",
      path: "/v1/zone",
      summary: "The records that tenants' CNAMEs point to",
      access: "operator",
      query: z.object({ format, cursor: paging.shape.cursor }),
    },
    async ({ env, query }) => {
      const zone = settingsOf(env).dnsZone;
      if (!zone) throw new Refusal("NOT_FOUND", "This provider has no zone. Set AGENTPOST_DNS_ZONE to give it one.");
      const { items, next } = await directoryOf(env).list({ cursor: query.cursor, limit: CLAIMS_PER_PAGE });
      const sets = (
        await Promise.all(items.map(({ claim }) => domainAt(env, claim).records().catch(noneIfDeleted)))
      ).flat();
      if (query.format !== "json") return asText(query.format, sets, "mirror", next);
      return { zone, records: sets.flatMap(({ mirror }) => mirror), next };
    },
  ),
];
