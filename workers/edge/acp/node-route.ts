/** A route under a node's base URL, whose secret is the credential. */
import type { z } from "zod";
import { nodeAt, type RemoteNode } from "../../../durable-objects/rpc/acp-node.ts";
import { invalid } from "../../../src/acp/errors.ts";
import { parseText } from "../../../src/acp/json-text.ts";
import { agentIn } from "../../../src/acp/node-secret.ts";
import { checkJson, isObject, type JsonObject, parseUnchecked } from "../../../src/atp/json.ts";
import { type AgentRef, hashToken } from "../../../src/provider/tokens.ts";
import { validate } from "../../../src/validation/validate.ts";
import type { EdgeContext } from "../http/context.ts";
import { releaseHold } from "../http/hold.ts";
import { type Route, route } from "../http/route.ts";
import { type Watch, watchAgent } from "../http/watch.ts";
import { readText } from "./request.ts";

export const NODE_PATH = "/acp/node";

export interface NodeCall {
  c: EdgeContext;
  node: RemoteNode;
  agent: AgentRef;
  param(name: string): string;
  /** Wakes when the node has more events. */
  watch(): Watch;
}

interface Description<Query, Body> {
  method: Route["method"];
  /** The specification's, and then its aliases. */
  paths: string[];
  summary: string;
  query?: Query;
  body?: Body;
}

/** Nodes write null for a field that they leave out. An empty body stands for `{}`. */
export async function readFields(c: EdgeContext): Promise<JsonObject> {
  const text = (await readText(c)).trim() || "{}";
  parseText(text);
  const body = checkJson(parseUnchecked(text)) ?? {};
  if (!isObject(body)) throw invalid("The body must be a JSON object.");
  return Object.fromEntries(Object.entries(body).filter(([, value]) => value !== null));
}

/** The body is read here and not by `route`, since a message that is too large must still be named. */
export function nodeRoutes<Query extends z.ZodType, Body extends z.ZodType>(
  { paths, body: schema, ...description }: Description<Query, Body>,
  handle: (call: NodeCall & { query: z.output<Query>; body: z.output<Body> }) => object | Promise<object>,
): Route[] {
  return paths.map((path) => ({
    ...route(
      { ...description, path: `${NODE_PATH}/:secret${path}`, access: "public" },
      async ({ c, env, param, query }) => {
        const agent = agentIn(param("secret"));
        const node = nodeAt(env, agent, { kind: "url", hash: await hashToken(param("secret")) });
        const body = (schema && validate(schema, await readFields(c), "The body")) as z.output<Body>;
        const watch = (): Watch => {
          releaseHold(c);
          return watchAgent(env, agent);
        };
        return handle({ c, node, agent, param, query, body, watch });
      },
    ),
    ...(schema && { body: schema }),
  }));
}
