/** @jsxRuntime automatic @jsxImportSource hono/jsx */

import type { TenantAccess } from "../../../../src/provider/access.ts";
import { tenantAccessFacts } from "../../../../src/provider/access-text.ts";
import { settingsOf } from "../../../../src/provider/settings.ts";
import { Card, Copy, Facts } from "../ui/blocks.tsx";
import { Action, here } from "../ui/forms.tsx";
import { done } from "../ui/outcomes.ts";
import { DOMAIN_PAGE, field, inDomain, type Page, type Scope, type View, type Visit } from "../visit.ts";
import { tokenActions, tokensCard } from "./tokens.tsx";

async function show(scope: Scope, { c, tenant }: Visit): Promise<View> {
  const { domain, status, paused } = scope.domain;
  const command = `agentpost domain export ${domain} ${domain}.export --url ${settingsOf(c.env).origin}`;
  const [next, verb] = status === "suspended" ? ["active", "Resume"] : ["suspended", "Suspend"];
  const body = (
    <>
      {paused && (
        <Card
          title="Paused"
          lead="Mail in and out is deferred, as for a move to another provider."
          tools={<Action action="unpause" label="Resume mail" />}
        />
      )}
      {await tokensCard(scope.api, "Each manages this domain and its agents, here and in the API.")}
      <Card
        title="Access"
        lead="Revoking a token ends nothing that was set up with it. After a leak, read the audit log, and lock down the agents that it names."
      >
        <Facts of={Object.fromEntries(tenantAccessFacts(await scope.api.get<TenantAccess>("/access")))} />
      </Card>
      <Card
        title="Export"
        lead="Saves the domain's settings, keys, agents and mail to a sealed file. Set AGENTPOST_ADMIN_TOKEN to your token and AGENTPOST_EXPORT_PASSPHRASE to a passphrase first."
      >
        <Copy what="the export command" text={command} />
      </Card>
      {!tenant && (
        <Card
          title="Suspension"
          lead="A suspended domain sends nothing, refuses mail and can change nothing. Its agents can still read."
          tools={<Action action="status" values={{ status: next }} label={`${verb} domain`} />}
        />
      )}
      <Card
        title="Deletion"
        lead="You are shown what will be removed before anything is."
        tools={
          <a class="button danger" href={scope.href("/settings/delete")}>
            Delete domain…
          </a>
        }
      />
    </>
  );
  return { title: "Settings", lead: "The domain's tokens, and how to export or remove it.", body };
}

async function setStatus(scope: Scope, visit: Visit): Promise<string> {
  await scope.api.send("PATCH", "", { status: field(visit, "status") });
  return here(visit, done("saved"));
}

async function unpause(scope: Scope, visit: Visit): Promise<string> {
  await scope.api.send("PATCH", "", { paused: false });
  return here(visit, done("saved"));
}

export const settingsPage: Page = {
  path: `${DOMAIN_PAGE}/settings`,
  show: inDomain(show),
  actions: { ...tokenActions((scope) => scope.api), status: inDomain(setStatus), unpause: inDomain(unpause) },
};
