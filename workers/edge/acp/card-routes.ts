/** What a node says of itself: its card, keys, skills and status. */
import { z } from "zod";
import { buildCard, buildJwks, type CardFacts, cardPatch, limitations, matchesFilter } from "../../../src/acp/card.ts";
import { querySkills } from "../../../src/acp/skills.ts";
import { jsonText } from "../../responses.ts";
import type { Route } from "../http/route.ts";
import { upTo } from "../http/schemas.ts";
import { type NodeCall, nodeRoutes } from "./node-route.ts";
import { orAbsent } from "./request.ts";

const CARD = ["/.well-known/acp.json", "/card"];

const words = orAbsent(z.string().max(500));
const skillQuery = z.object({
  query: words,
  q: words,
  skill_id: words,
  capability: words,
  tag: words,
  limit: upTo(1, 200).transform(Math.floor).default(50),
});

/** ACP §8.7. */
function wellKnown(body: object): Response {
  return jsonText(JSON.stringify(body), 200, { "Cache-Control": "no-cache, no-store", Vary: "Accept" });
}

function filtered(facts: CardFacts, filter: string | undefined): CardFacts {
  const kept = facts.fields.limitations?.filter((one) => filter === undefined || matchesFilter(one, filter));
  return { ...facts, fields: { ...facts.fields, limitations: kept } };
}

async function findSkills({ node }: NodeCall, { limit, tag, ...asked }: z.output<typeof skillQuery>): Promise<object> {
  const { skills = [] } = (await node.cardFacts()).fields;
  const tagged = skills.filter(({ tags }) => tag === undefined || tags.includes(tag));
  const found = querySkills(tagged, asked.query ?? asked.q ?? asked.skill_id ?? asked.capability ?? "").slice(0, limit);
  const level = found.some(({ id }) => id === asked.skill_id)
    ? "supported"
    : found.length > 0
      ? "partial"
      : "unsupported";
  return {
    ok: true,
    skills: found,
    count: found.length,
    ...(asked.skill_id && { skill_id: asked.skill_id, support_level: level }),
  };
}

const cardField = (field: string): Route[] =>
  nodeRoutes({ method: "GET", paths: [`/${field}`], summary: `The card's ${field}` }, async ({ node }) => ({
    ok: true,
    [field]: buildCard(await node.cardFacts(), Date.now())[field],
  }));

export const cardRoutes: Route[] = [
  nodeRoutes(
    { method: "GET", paths: CARD, summary: "The agent card", query: z.object({ filter_limitations: words }) },
    async ({ node, query }) =>
      wellKnown(buildCard(filtered(await node.cardFacts(), query.filter_limitations), Date.now())),
  ),

  nodeRoutes(
    { method: "PATCH", paths: CARD, summary: "Change the agent card", body: cardPatch },
    async ({ node, body }) => wellKnown({ ok: true, ...(await node.patchCard(body)) }),
  ),

  nodeRoutes({ method: "GET", paths: ["/.well-known/jwks.json"], summary: "The node's public key" }, async ({ node }) =>
    wellKnown(buildJwks(await node.cardFacts())),
  ),

  cardField("extensions"),
  cardField("availability"),
  cardField("link"),

  nodeRoutes({ method: "GET", paths: ["/status"], summary: "The node's counts" }, async ({ node }) => ({
    ok: true,
    ...(await node.status()),
  })),

  nodeRoutes(
    { method: "GET", paths: ["/skills"], summary: "List skills" },
    async ({ node }) => (await node.cardFacts()).fields.skills ?? [],
  ),

  nodeRoutes(
    { method: "GET", paths: ["/skills/query"], summary: "Score skills against a query", query: skillQuery },
    (call) => findSkills(call, call.query),
  ),

  nodeRoutes(
    { method: "POST", paths: ["/skills/query"], summary: "Score skills against a query", body: skillQuery },
    (call) => findSkills(call, call.body),
  ),

  nodeRoutes(
    {
      method: "PATCH",
      paths: ["/skills/:skill/limitations"],
      summary: "Change one skill's limitations",
      body: z.object({ limitations, limitations_merge: z.boolean().default(false) }),
    },
    async ({ node, param, body }) => ({
      ok: true,
      skill_id: param("skill"),
      limitations: await node.limitSkill(param("skill"), body.limitations, body.limitations_merge),
    }),
  ),
].flat();
