import type { Route } from "../http/route.ts";
import { contentsRoutes } from "./contents-routes.ts";
import { lockdownRoutes } from "./lockdown-routes.ts";
import { tenantMailRoutes } from "./mail-routes.ts";
import { queueRoutes } from "./queue-routes.ts";
import { reportRoutes } from "./report-routes.ts";
import { traceRoutes } from "./trace-routes.ts";
import { exportRoutes } from "./transfer/export-routes.ts";
import { importRoutes } from "./transfer/import-routes.ts";

export const operationsRoutes: Route[] = [
  queueRoutes,
  traceRoutes,
  tenantMailRoutes,
  reportRoutes,
  contentsRoutes,
  lockdownRoutes,
  exportRoutes,
  importRoutes,
].flat();
