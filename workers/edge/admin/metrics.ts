/** Prometheus's text format, version 0.0.4, from the Directory's copy of each tenant's totals. */
import type { UsageListing } from "../../../durable-objects/directory/directory.ts";
import { directoryOf, type Env } from "../../../durable-objects/env.ts";
import { VERSION } from "../../../src/provider/settings.ts";
import { MEASURES, refusalsIn, trafficIn } from "../../../src/provider/usage.ts";

const DOMAINS_PER_CALL = 2000;

type Sample = [labels: Record<string, string>, value: number];

interface Family {
  name: string;
  help: string;
  of(tenant: UsageListing): Sample[];
}

const FAMILIES: Family[] = [
  {
    name: "messages_total",
    help: "Messages, by what happened to them.",
    of: ({ counts }) => {
      const traffic = trafficIn(counts);
      return MEASURES.map((event) => [{ event }, traffic[event]]);
    },
  },
  {
    name: "refusals_total",
    help: "Refused messages, by error code.",
    of: ({ counts }) => Object.entries(refusalsIn(counts)).map(([error, count]) => [{ error }, count]),
  },
  { name: "queued_messages", help: "Messages in outboxes.", of: ({ queued }) => [[{}, queued]] },
  { name: "agents", help: "Agents and devices.", of: ({ agents }) => [[{}, agents]] },
  { name: "storage_bytes", help: "Storage that agents have reserved.", of: (tenant) => [[{}, tenant.storage_bytes]] },
  { name: "domain_status", help: "Always 1; the label is the status.", of: ({ status }) => [[{ status }, 1]] },
];

function heading(name: string, help: string): string {
  const type = name.endsWith("_total") ? "counter" : "gauge";
  return `# HELP agentpost_${name} ${help}\n# TYPE agentpost_${name} ${type}\n`;
}

/** Label values are domains, ids and codes, for which JSON's quoting is the format's too. */
function line(name: string, [labels, value]: Sample): string {
  const pairs = Object.entries(labels).map(([label, text]) => `${label}=${JSON.stringify(text)}`);
  return `agentpost_${name}{${pairs.join(",")}} ${value}\n`;
}

export async function metricsText(env: Env): Promise<string> {
  const tenants: UsageListing[] = [];
  for (let cursor: string | null = ""; cursor !== null; ) {
    const { items, next } = await directoryOf(env).listUsage({ cursor, limit: DOMAINS_PER_CALL });
    tenants.push(...items);
    cursor = next;
  }
  const families = FAMILIES.map(({ name, help, of }) => {
    const lines = tenants.flatMap((tenant) => {
      const { domain, claim } = tenant;
      return of(tenant).map(([labels, value]) => line(name, [{ domain, claim, ...labels }, value]));
    });
    return heading(name, help) + lines.join("");
  });
  const build = heading("build_info", "Always 1; the label is the release.");
  return build + line("build_info", [{ version: VERSION }, 1]) + families.join("");
}
