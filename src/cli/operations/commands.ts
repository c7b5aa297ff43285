import { Option } from "commander";
import { domainPath } from "../../client/admin/admin.ts";
import { type AuditEntry, type DomainUsage, PERIODS, type Trace, type Usage } from "../../provider/operations.ts";
import { MEASURES, type Traffic } from "../../provider/usage.ts";
import { adminOf, type ConnectionOptions, connectedCommand } from "../connection.ts";
import { positiveInteger } from "../input.ts";
import { print, table } from "../output.ts";
import { firstOf } from "./paging.ts";
import { queueCommand } from "./queue.ts";

const MEASURE_HEADINGS = MEASURES.map((measure) => measure.toUpperCase());

function cellsOf(traffic: Traffic): number[] {
  return MEASURES.map((measure) => traffic[measure]);
}

const trace = connectedCommand("trace", "follow a message through its checks, attempts and acknowledgement")
  .argument("<domain>", "the sender's or the recipient's")
  .argument("<nonce>")
  .option("--agent <name>", "the sender or recipient, in a domain with very many agents")
  .action(async (domain: string, nonce: string, options: ConnectionOptions & { agent?: string }) => {
    const path = `${domainPath(domain)}/trace/${encodeURIComponent(nonce)}`;
    const found = await adminOf(options).call<Trace>("GET", path, { query: { agent: options.agent } });
    const steps = table(found.steps.map(({ at, step, address, detail }) => [at ?? "", step, address, detail]));
    await print(options, found, [`${found.nonce} from ${found.from}: ${found.status}`, ...steps]);
  });

function usageLines({ series, totals, refusals, queued, quotas, shares = [], period }: Usage): string[] {
  const busy = series.filter((step) => cellsOf(step).some(Boolean)).map((step) => [step.at, ...cellsOf(step)]);
  return [
    ...table([["FROM", ...MEASURE_HEADINGS], ...busy, [`The last ${period}`, ...cellsOf(totals)]]),
    "",
    ...table([
      ["queued", queued],
      ...quotas.map(({ name, used, limit }) => [name, `${used} of ${limit}`]),
      ...shares.map(({ party, bytes }) => [`  for ${party}`, bytes]),
      ...Object.entries(refusals),
    ]),
  ];
}

const usage = connectedCommand("usage", "print a domain's traffic and quota use, or every domain's totals")
  .argument("[domain]")
  .addOption(new Option("--period <period>", "how far back").choices(PERIODS).default("day"))
  .action(async (domain: string | undefined, options: ConnectionOptions & { period: string }) => {
    const admin = adminOf(options);
    if (domain !== undefined) {
      const one = await admin.call<Usage>("GET", `${domainPath(domain)}/usage`, { query: { period: options.period } });
      return print(options, one, usageLines(one));
    }
    const domains = await admin.list<DomainUsage>("/v1/usage", "domains");
    const rows = domains.map((one) => [one.domain, one.agents, one.storage_bytes, one.queued, ...cellsOf(one.totals)]);
    await print(options, { domains }, table([["DOMAIN", "AGENTS", "BYTES", "QUEUED", ...MEASURE_HEADINGS], ...rows]));
  });

function auditCells({ at, actor, token_id, action, path, details }: AuditEntry): string[] {
  const shown = Object.keys(details).length > 0 ? JSON.stringify(details) : "";
  return [at, token_id ? `${actor} ${token_id}` : actor, action, path, shown];
}

const audit = connectedCommand("audit", "list administrative changes, newest first")
  .argument("[domain]")
  .option("--limit <n>", "the most to list", positiveInteger, 50)
  .action(async (domain: string | undefined, options: ConnectionOptions & { limit: number }) => {
    const path = domain === undefined ? "/v1/audit" : `${domainPath(domain)}/audit`;
    const entries = await firstOf<AuditEntry>(adminOf(options), path, "entries", { limit: options.limit });
    await print(options, { entries }, table([["WHEN", "WHO", "WHAT", "PATH", "DETAILS"], ...entries.map(auditCells)]));
  });

export const operationsCommands = [queueCommand, trace, usage, audit];
