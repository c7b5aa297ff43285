import { z } from "zod";
import { parseAts } from "../../../dns-records/ats.ts";
import { directoryOf, domainAt } from "../../../durable-objects/env.ts";
import { parseDomainInput } from "../../../src/provider/domain-input.ts";
import { DEFAULT_LIMITS } from "../../../src/provider/limits.ts";
import { newClaimId } from "../../../src/provider/tokens.ts";
import { listOf, parsedBy } from "../../../src/validation/validate.ts";
import { json } from "../../responses.ts";
import { type Route, route } from "../http/route.ts";
import { limitsAmong, newToken, paging, senderPolicy } from "../http/schemas.ts";
import { tenantAccessLeft } from "./access.ts";
import { checkClaimable, checkSetup } from "./claim-checks.ts";

export const DOMAIN_PATH = "/v1/domains/:domain";

function parseDirective(text: string): string {
  if (!/^[!-~]+$/.test(text)) throw new Error("A directive is one word of ASCII, such as deny=ip:192.0.2.0/24");
  return text;
}

function checkDirectives(directives: string[], context: z.RefinementCtx): void {
  try {
    parseAts(["v=atp1", ...directives].join(" "));
  } catch (error) {
    context.addIssue({ code: "custom", message: (error as Error).message });
  }
}

export const setup = z.enum(["direct", "cname"]);
export const atsDirectives = listOf(parsedBy(parseDirective, 270), 12).superRefine(checkDirectives);
export const rotationDays = z.int().min(1).max(365).nullable();
export const algorithm = z.enum(["ed25519", "rsa", "ecdsa"]);

const changes = z.strictObject({
  status: z.enum(["active", "suspended"]).optional(),
  paused: z.boolean().optional(),
  open_registration: z.boolean().optional(),
  policy: senderPolicy.optional(),
  subscribers: senderPolicy.optional(),
  ats_directives: atsDirectives.optional(),
  setup: setup.optional(),
  rotation_days: rotationDays.optional(),
  limits: limitsAmong(DEFAULT_LIMITS).optional(),
});

const TOKENS = { path: `${DOMAIN_PATH}/tokens`, access: "tenant" } as const;

export const domainRoutes: Route[] = [
  route(
    {
      method: "POST",
      path: "/v1/domains",
      summary: "Claim a domain for a new tenant",
      access: "operator",
      body: z.strictObject({
        domain: z.string().max(1024),
        setup: setup.default("direct"),
        algorithm: algorithm.default("ed25519"),
      }),
      status: 201,
    },
    async ({ env, body }) => {
      const domain = parseDomainInput(body.domain);
      checkSetup(env, body.setup);
      await checkClaimable(env, domain);
      const claim = newClaimId();
      return domainAt(env, claim).create(claim, { ...body, domain });
    },
  ),

  route(
    { method: "GET", path: "/v1/domains", summary: "List domains", access: "administrator", query: paging },
    async ({ env, caller, query }) => {
      if (caller.role === "tenant") {
        const { domain, claim, status, created_at } = await domainAt(env, caller.claim).describe();
        return { domains: [{ domain, claim, status, created_at }], next: null };
      }
      const { items, next } = await directoryOf(env).list(query);
      return { domains: items, next };
    },
  ),

  route(
    { method: "GET", path: DOMAIN_PATH, summary: "A domain's settings, limits and records", access: "tenant" },
    ({ env, caller }) => domainAt(env, caller.claim).describe(),
  ),

  route(
    { method: "PATCH", path: DOMAIN_PATH, summary: "Change or suspend a domain", access: "tenant", body: changes },
    ({ env, caller, body }) => {
      checkSetup(env, body.setup);
      return domainAt(env, caller.claim).update(body, caller.role);
    },
  ),

  route(
    { method: "DELETE", path: DOMAIN_PATH, summary: "Delete a domain with its agents and mail", access: "tenant" },
    async ({ env, caller: { claim, domain } }) => {
      const done = await domainAt(env, claim).delete();
      return json({ domain, status: done ? "deleted" : "deleting" }, done ? 200 : 202);
    },
  ),

  route({ ...TOKENS, method: "GET", summary: "List a tenant's tokens" }, async ({ env, caller }) => ({
    tokens: await domainAt(env, caller.claim).listTokens(),
  })),

  route(
    { ...TOKENS, method: "POST", summary: "Make a tenant token", body: newToken, status: 201 },
    async ({ env, caller: { claim }, body }) => {
      const issued = await domainAt(env, claim).issueToken(body.revoke_others);
      return body.revoke_others ? { ...issued, access: await tenantAccessLeft(env, claim) } : issued;
    },
  ),

  route(
    { ...TOKENS, method: "DELETE", path: `${TOKENS.path}/:id`, summary: "Revoke a tenant token" },
    async ({ env, caller, param }) => {
      await domainAt(env, caller.claim).revokeToken(param("id"));
      return { id: param("id"), status: "revoked", access: await tenantAccessLeft(env, caller.claim) };
    },
  ),
];
