/** @jsxRuntime automatic @jsxImportSource hono/jsx */
import type { AgentView } from "../../../../durable-objects/agent/view.ts";
import { type Api, path } from "../api.ts";
import { Card, Status } from "../ui/blocks.tsx";
import { Gauge } from "../ui/charts.tsx";
import { counted, number, size } from "../ui/format.ts";
import { Action, confirmation, here, isConfirmed } from "../ui/forms.tsx";
import { done } from "../ui/outcomes.ts";
import { field, inDomain, type Page, param, type Scope, type View, type Visit } from "../visit.ts";
import { AGENT_PAGE } from "./agents.tsx";
import { lockDown, lockdownCard } from "./lockdown.tsx";
import { tokenActions, tokensCard } from "./tokens.tsx";

export function agentApi(scope: Scope, visit: Visit): Api {
  return scope.api.under(path`/agents/${param(visit, "name")}`);
}

async function show(scope: Scope, visit: Visit): Promise<View> {
  const api = agentApi(scope, visit);
  const { address, name, status, mailbox, outbox, limits } = await api.get<AgentView>("");
  const [next, verb] = status === "active" ? ["suspended", "Suspend"] : ["active", "Resume"];
  const body = (
    <>
      {await tokensCard(api, "Each lets a program send and read as this agent.")}
      {await lockdownCard(api)}
      <Card title="Quotas">
        <div class="pair">
          <Gauge name="Unread messages" used={mailbox.unread} limit={limits.mailbox_messages} format={number} />
          <Gauge name="Mailbox size" used={mailbox.unread_bytes} limit={limits.mailbox_bytes} format={size} />
          <Gauge name="Queued messages" used={outbox.messages} limit={limits.outbox_messages} format={number} />
          <Gauge name="Outbox size" used={outbox.bytes} limit={limits.outbox_bytes} format={size} />
        </div>
      </Card>
      <Card
        title="Suspension"
        lead="While an agent is suspended its tokens are refused, and mail to it bounces."
        tools={<Action action="status" values={{ status: next }} label={`${verb} agent`} />}
      />
      <Card
        title="Deletion"
        lead="Removes the agent with its mail, tokens and subscriptions."
        tools={<Action action="delete" label="Delete agent…" danger />}
      />
    </>
  );
  const lead = [<Status of={status} />, " ", <a href={scope.href(path`/agents/${name}`)}>Open the mailbox</a>];
  return { title: `Manage ${address}`, lead, body };
}

async function setStatus(scope: Scope, visit: Visit): Promise<string> {
  await agentApi(scope, visit).send("PATCH", "", { status: field(visit, "status") });
  return here(visit, done("saved"));
}

async function remove(scope: Scope, visit: Visit): Promise<View | string> {
  const api = agentApi(scope, visit);
  if (!isConfirmed(visit)) {
    const { address, mailbox, outbox } = await api.get<AgentView>("");
    const mail = `${counted(mailbox.unread, "unread message")} and ${counted(outbox.messages, "queued message")}`;
    const effect = `Its ${mail} go with it. This cannot be undone.`;
    return confirmation(visit, { title: `Delete ${address}?`, effect, button: "Delete agent" });
  }
  await api.send("DELETE", "");
  return scope.href("/agents", done("agent-deleted"));
}

export const agentSettingsPage: Page = {
  path: `${AGENT_PAGE}/settings`,
  show: inDomain(show),
  actions: {
    ...tokenActions(agentApi),
    lockdown: inDomain((scope, visit) => lockDown(agentApi(scope, visit), scope, visit)),
    status: inDomain(setStatus),
    delete: inDomain(remove),
  },
};
