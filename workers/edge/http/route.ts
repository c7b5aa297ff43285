/** A route as data: who may call it, what it takes, and what it does. */
import type { z } from "zod";
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import type { Bytes } from "../../../src/bytes.ts";
import { isBlankParameter } from "../../../src/validation/absent.ts";
import { validate } from "../../../src/validation/validate.ts";
import { json } from "../../responses.ts";
import { logIfRefused, recordChange } from "../admin/audit.ts";
import { readBody } from "./body.ts";
import { administrator, agentCaller, listener, monitor, operator, tenantCaller } from "./callers.ts";
import type { EdgeContext } from "./context.ts";
import { releaseHold } from "./hold.ts";

const ACCESS = {
  public: (): undefined => undefined,
  agent: agentCaller,
  /** An agent, which may show a ticket in the query instead. */
  listener,
  /** The tenant of the path's `:domain`, or the operator. */
  tenant: tenantCaller,
  /** Any tenant, or the operator. */
  administrator,
  operator,
  /** The operator, or a scraper with the metrics token. */
  monitor,
};

const ADMINISTRATIVE: Access[] = ["tenant", "administrator", "operator"];

export type Access = keyof typeof ACCESS;

interface Call<Who extends Access, Query, Body> {
  c: EdgeContext;
  env: Env;
  caller: Awaited<ReturnType<(typeof ACCESS)[Who]>>;
  query: Query;
  body: Body;
  /** The body as it was encoded, if that was CBOR. */
  cbor: Bytes | undefined;
  param(name: string): string;
}

interface Description<Who extends Access = Access, Query = z.ZodType, Body = z.ZodType> {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  path: string;
  summary: string;
  access: Who;
  query?: Query;
  body?: Body;
  /** In bytes, where the usual megabyte is too little. */
  bodyLimit?: number;
  /** Of a success. 200 unless given. */
  status?: number;
  /** An administrator's success with any method but GET goes into the audit log, unless this is false. */
  audited?: false;
}

export interface Route extends Description {
  handler(c: EdgeContext): Promise<Response>;
}

async function readInput(
  c: EdgeContext,
  { query, body, bodyLimit }: Description,
): Promise<Record<"query" | "body" | "cbor", unknown>> {
  const parameters = query && validate(query, c.req.query(), "The query", isBlankParameter);
  const given = body && (await readBody(c, bodyLimit));
  return { query: parameters, body: body && validate(body, given?.value ?? {}, "The body"), cbor: given?.cbor };
}

/** @param handle Gives a Response, or a value to send as JSON. */
export function route<Who extends Access, Query extends z.ZodType, Body extends z.ZodType>(
  description: Description<Who, Query, Body>,
  handle: (call: Call<Who, z.output<Query>, z.output<Body>>) => object | Promise<object>,
): Route {
  const { method, access, summary } = description;
  const administrative = ADMINISTRATIVE.includes(access);
  const audited = description.audited ?? (administrative && method !== "GET");
  const serve = async (c: EdgeContext): Promise<Response> => {
    const admitting = ACCESS[description.access](c);
    const caller = await (administrative ? logIfRefused(c, description.path, admitting) : admitting);
    const input = await readInput(c, description).catch(async (error: unknown) => {
      // An agent's credential is otherwise checked by the call that does the work, which is now never made.
      if (caller && "credential" in caller) await agentAt(c.env, caller).describe(caller.credential);
      throw error;
    });
    const param = (name: string): string => c.req.param(name) ?? "";
    const call = { c, env: c.env, caller, ...input, param } as Call<Who, z.output<Query>, z.output<Body>>;
    const result = await handle(call);
    if (audited && (!(result instanceof Response) || result.ok)) {
      await recordChange(c, { action: summary, caller: caller || undefined, body: input.body, result });
    }
    return result instanceof Response ? result : json(result, description.status);
  };
  const handler = (c: EdgeContext): Promise<Response> => serve(c).finally(() => releaseHold(c));
  return { ...description, handler };
}
