/** Checks of live DNS. */
import { z } from "zod";
import { domainAt } from "../../../durable-objects/env.ts";
import { TenantRate } from "../../../durable-objects/tenant/rate.ts";
import { Refusal } from "../../../src/errors.ts";
import { parseDomainInput } from "../../../src/provider/domain-input.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { listOf } from "../../../src/validation/validate.ts";
import { DOMAIN_PATH } from "../admin/domain-routes.ts";
import { tenantFor } from "../http/callers.ts";
import { type Route, route } from "../http/route.ts";
import { checkDomain } from "./domain-check.ts";
import { selector } from "./key-routes.ts";

const CHECKS_PER_MINUTE = 30;

const anyDomain = z.strictObject({ domain: z.string().max(1024), selectors: listOf(selector, 10).default([]) });

export const checkRoutes: Route[] = [
  route(
    {
      method: "POST",
      path: `${DOMAIN_PATH}/check`,
      summary: "Compare a domain with live DNS, and activate what DNS shows",
      access: "administrator",
      audited: false,
    },
    async ({ c, env, caller, param }) => {
      const named = c.req.query("claim") || undefined;
      const tenant = await tenantFor(env, caller, param("domain"), named).catch((error: unknown) => {
        if (error instanceof Refusal && error.code === "NOT_FOUND" && named === undefined) return undefined;
        throw error;
      });
      return tenant ? domainAt(env, tenant.claim).check() : checkDomain(env, parseDomainInput(param("domain")), []);
    },
  ),

  route(
    {
      method: "POST",
      path: "/v1/check",
      summary: "Check any domain, as a stranger sees it",
      access: "administrator",
      body: anyDomain,
      audited: false,
    },
    async ({ env, caller, body }) => {
      const domain = parseDomainInput(body.domain);
      if (caller.role === "tenant" && settingsOf(env).rateLimits) {
        const rate = new TenantRate(caller, "checks of other domains", CHECKS_PER_MINUTE);
        if (!rate.trySpend()) await rate.reserveAndSpend(env);
      }
      return checkDomain(env, domain, body.selectors);
    },
  ),
];
