import { acpRoutes } from "./acp/routes.ts";
import { agentRoutes } from "./admin/agent-routes.ts";
import { domainRoutes } from "./admin/domain-routes.ts";
import { operationsRoutes } from "./admin/routes.ts";
import { accountRoutes } from "./agent/account-routes.ts";
import { deadLetterRoutes } from "./agent/dead-letter-routes.ts";
import { encryptionRoutes } from "./agent/encryption-routes.ts";
import { eventRoutes } from "./agent/event-routes.ts";
import { leaseRoutes } from "./agent/lease-routes.ts";
import { mailboxRoutes } from "./agent/mailbox-routes.ts";
import { pushRoutes } from "./agent/push-routes.ts";
import { atpAdminRoutes } from "./atp/admin-routes.ts";
import { dnsRoutes } from "./atp/dns-routes.ts";
import { registerRoutes } from "./atp/register-routes.ts";
import { sendRoutes } from "./atp/send-routes.ts";
import { serviceRoutes } from "./atp/service-routes.ts";
import { deviceRoutes } from "./devices/routes.ts";
import { dnsAdminRoutes } from "./dns/routes.ts";
import type { Route } from "./http/route.ts";
import { mcpRoutes } from "./mcp/routes.ts";
import { openApiRoute } from "./openapi.ts";

export const ROUTES: Route[] = [
  sendRoutes,
  serviceRoutes,
  registerRoutes,
  atpAdminRoutes,
  dnsRoutes,
  mailboxRoutes,
  leaseRoutes,
  deadLetterRoutes,
  accountRoutes,
  eventRoutes,
  pushRoutes,
  encryptionRoutes,
  mcpRoutes,
  openApiRoute(() => ROUTES),
  domainRoutes,
  agentRoutes,
  operationsRoutes,
  dnsAdminRoutes,
  deviceRoutes,
  acpRoutes,
].flat();
