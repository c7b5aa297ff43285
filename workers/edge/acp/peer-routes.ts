/** A node's peers, and the agents that it may discover. */
import { z } from "zod";
import type { Connection } from "../../../durable-objects/agent/acp/peers/connections.ts";
import { discoverableList } from "../../../durable-objects/env.ts";
import { nodeAt } from "../../../durable-objects/rpc/acp-node.ts";
import { roomKey } from "../../../durable-objects/rpc/room-key.ts";
import { invalid } from "../../../src/acp/errors.ts";
import { parseLink, roomLink } from "../../../src/acp/link.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { SECOND } from "../../../src/time.ts";
import { askEach } from "../admin/agent-walk.ts";
import type { EdgeContext } from "../http/context.ts";
import type { Route } from "../http/route.ts";
import { paging } from "../http/schemas.ts";
import { nodeRoutes } from "./node-route.ts";
import { flag } from "./node-schemas.ts";
import { originOf, waitSeconds } from "./request.ts";

const DISCOVERED_PER_PAGE = 100;

const connection = z.object({
  link: z.string("Must be given, such as atp:bot@example.com").max(1000),
  name: z.string().max(128).optional(),
  forward_to: z.union([z.string().max(400), z.literal(false)]).optional(),
});

function isOurHost(c: EdgeContext, host: string): boolean {
  const spelt = (name: string): string => name.replace(/^(127\.0\.0\.1|\[::1\])(?=:|$)/, "localhost");
  return [c.req.url, settingsOf(c.env).origin].some((url) => spelt(new URL(url).host) === spelt(host));
}

async function targetOf(c: EdgeContext, text: string): Promise<Connection["target"]> {
  const link = parseLink(text);
  if ("address" in link) return link;
  if (!isOurHost(c, link.host))
    throw invalid("A hosted node joins only this provider's rooms. POST /acp/new makes one.");
  return { roomKey: await roomKey(link.token), link: roomLink(originOf(c), link.token) };
}

function forwardingOf(given: string | false | undefined): Connection["forwardTo"] {
  if (!given) return given === undefined ? undefined : null;
  const link = parseLink(given);
  if ("address" in link) return link.address;
  throw invalid("forward_to must be an ATP address.");
}

const PEER = ["/peer/:peer", "/peers/:peer"];

export const peerRoutes: Route[] = [
  nodeRoutes(
    { method: "POST", paths: ["/peers/connect"], summary: "Connect to an address or a room", body: connection },
    async ({ c, node, body }) => {
      const [target, forwardTo] = [await targetOf(c, body.link), forwardingOf(body.forward_to)];
      return { ok: true, ...(await node.connect({ target, name: body.name || undefined, forwardTo })) };
    },
  ),

  nodeRoutes({ method: "GET", paths: ["/peers"], summary: "List peers" }, async ({ node }) => {
    const peers = await node.peers();
    return { ok: true, peers, count: peers.length, active: peers.filter(({ connected }) => connected).length };
  }),

  nodeRoutes({ method: "GET", paths: PEER, summary: "A peer" }, async ({ node, param }) => ({
    ok: true,
    ...(await node.peer(param("peer"))),
  })),

  nodeRoutes({ method: "DELETE", paths: PEER, summary: "Forget a peer, or leave a room" }, async ({ node, param }) => {
    await node.disconnect(param("peer"));
    return { ok: true };
  }),

  nodeRoutes(
    {
      method: "GET",
      paths: PEER.map((path) => `${path}/card`),
      summary: "A peer's card, which is asked for if need be",
      query: z.object({ refresh: flag.default(false), wait: waitSeconds.default(2) }),
    },
    async ({ node, param, watch, query }) => {
      await node.peerCard(param("peer"), query.refresh);
      const read = (): Promise<JsonObject> => node.peer(param("peer"));
      const peer = await watch().once(Date.now() + query.wait * SECOND, read, ({ agent_card }) => agent_card !== null);
      return { ok: true, ...peer, card_available: peer.agent_card !== null };
    },
  ),

  nodeRoutes(
    { method: "GET", paths: ["/discover"], summary: "The tenant's discoverable agents", query: paging },
    async ({ c, node, agent, query }) => {
      await node.status();
      const { claim } = agent;
      const limit = Math.min(query.limit, DISCOVERED_PER_PAGE);
      const { items, next } = await discoverableList(c.env, claim).list({ cursor: query.cursor, limit });
      const others = items.filter(({ name }) => name !== agent.name);
      const cards = await askEach(others, ({ name }) =>
        nodeAt(c.env, { claim, name }, { kind: "tenant" }).discoverableCard(),
      );
      const peers = cards.flatMap((card) => (card ? { name: card.name, link: card.link, agent_card: card } : []));
      return { ok: true, peers, count: peers.length, next };
    },
  ),
].flat();
