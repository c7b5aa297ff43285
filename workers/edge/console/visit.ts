/** One request by someone who is signed in, and the two kinds of thing that answer it: pages and actions. */
import type { Child } from "hono/jsx";
import type { DomainView } from "../../../durable-objects/domain/view.ts";
import type { Problem } from "../../../src/errors.ts";
import type { EdgeContext } from "../http/context.ts";
import { type Api, path, type Query, withQuery } from "./api.ts";

export const ROOT = "/console";

export interface Visit {
  c: EdgeContext;
  api: Api;
  csrf: string;
  /** The signed-in tenant's domain. The operator has none. */
  tenant: string | undefined;
  /** What was posted. It is empty on a GET. */
  form: URLSearchParams;
  /** Why the form was refused. */
  problem?: Problem;
}

export interface View {
  title: string;
  /** What the page is for, in a sentence or two. */
  lead?: Child;
  /** The domain that the page belongs to. */
  scope?: Scope;
  body: Child;
}

/** Gives a view to show, or an address to go to. */
export type Handler = (visit: Visit) => Promise<View | string>;

export interface Page {
  path: string;
  show: Handler;
  /** By the `action` field of a form that is posted to the page. A refusal shows the page again, with the reason. */
  actions?: Record<string, Handler>;
}

/** A domain, with its routes and its pages. */
export interface Scope {
  domain: DomainView;
  api: Api;
  href(below?: string, query?: Query): string;
}

export const DOMAIN_PAGE = "/domains/:domain";

export function param({ c }: Visit, name: string): string {
  return c.req.param(name) ?? "";
}

export function field({ form }: Visit, name: string): string {
  return (form.get(name) ?? "").trim();
}

export function domainHref(domain: string, below = "", query: Query = {}): string {
  return withQuery(ROOT + path`/domains/${domain}` + below, query);
}

async function scopeOf(visit: Visit): Promise<Scope> {
  // Several tenants may claim one name, and the operator says which is meant.
  const claim = visit.c.req.query("claim");
  const api = visit.api.under(path`/v1/domains/${param(visit, "domain")}`, { claim });
  const domain = await api.get<DomainView>("");
  return { domain, api, href: (below, query) => domainHref(domain.domain, below, { claim, ...query }) };
}

export function inDomain(handle: (scope: Scope, visit: Visit) => Promise<View | string> | View): Handler {
  return async (visit) => {
    const scope = await scopeOf(visit);
    const result = await handle(scope, visit);
    return typeof result === "string" ? result : { scope, ...result };
  };
}
