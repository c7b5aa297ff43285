/** @jsxRuntime automatic @jsxImportSource hono/jsx */
import type { JSX } from "hono/jsx/jsx-runtime";
import type { AgentView } from "../../../../durable-objects/agent/view.ts";
import { type Api, path } from "../api.ts";
import { Card, Empty, Time } from "../ui/blocks.tsx";
import { label, number } from "../ui/format.ts";
import { Action, confirmation, here, isConfirmed, NextPage } from "../ui/forms.tsx";
import { Content, type Envelope } from "../ui/mail.tsx";
import { done } from "../ui/outcomes.ts";
import { field, inDomain, type Page, type Scope, type View, type Visit } from "../visit.ts";
import { agentApi } from "./agent-settings.tsx";
import { AGENT_PAGE } from "./agents.tsx";

const PAGE_SIZE = 10;

interface Letter {
  id: number;
  deliveries: number;
  dead_at: string;
  envelope: Envelope;
}

interface Letters {
  messages: Letter[];
  next: string | null;
}

export function deadLettersAfter(api: Api, cursor: string | undefined, limit: number): Promise<Letters> {
  return api.get("/dead-letters", { cursor, limit });
}

function Entry({ visit, letter, whole }: { visit: Visit; letter: Letter; whole: boolean }): JSX.Element {
  const { id, deliveries, dead_at, envelope } = letter;
  const about = { values: { id: String(id) }, about: `message ${id}` };
  return (
    <article class="entry">
      <header>
        <div>
          <h3>{envelope.from}</h3>
          <small>
            {label(envelope.type)} {id} · Deliveries: {number(deliveries)} · Set aside <Time of={dead_at} />
          </small>
        </div>
      </header>
      <Content envelope={envelope} whole={whole} />
      <div class="actions">
        <Action action="retry" label="Retry" {...about} />
        <Action action="remove" label="Delete" danger {...about} />
        {!whole && <a href={here(visit, { cursor: String(id - 1), whole: "yes" })}>Whole message</a>}
      </div>
    </article>
  );
}

async function show(scope: Scope, visit: Visit): Promise<View> {
  const api = agentApi(scope, visit);
  const { address, name } = await api.get<AgentView>("");
  const whole = visit.c.req.query("whole") !== undefined;
  const { messages, next } = await deadLettersAfter(api, visit.c.req.query("cursor"), whole ? 1 : PAGE_SIZE);
  const body = (
    <Card title="Dead letters" lead="Workers kept failing on these. They count as unread mail, and expire like it.">
      {messages.map((letter) => (
        <Entry visit={visit} letter={letter} whole={whole} />
      ))}
      {messages.length === 0 && (
        <Empty title="No dead letters">A message that keeps failing will be listed here.</Empty>
      )}
      <NextPage next={next} />
    </Card>
  );
  return { title: address, lead: <a href={scope.href(path`/agents/${name}`)}>Back to the mailbox</a>, body };
}

function listAfter(scope: Scope, { c }: Visit, outcome: Parameters<typeof done>[0]): string {
  return scope.href(path`/agents/${c.req.param("name") ?? ""}/dead-letters`, done(outcome));
}

async function retry(scope: Scope, visit: Visit): Promise<string> {
  await agentApi(scope, visit).send("POST", path`/dead-letters/${field(visit, "id")}/retry`);
  return listAfter(scope, visit, "dead-letter-retried");
}

async function remove(scope: Scope, visit: Visit): Promise<View | string> {
  const id = field(visit, "id");
  if (!isConfirmed(visit)) {
    const effect = "No worker will get it again. This cannot be undone.";
    return confirmation(visit, { title: `Delete message ${id}?`, effect, button: "Delete message" });
  }
  await agentApi(scope, visit).send("DELETE", path`/dead-letters/${id}`);
  return listAfter(scope, visit, "dead-letter-deleted");
}

export const deadLettersPage: Page = {
  path: `${AGENT_PAGE}/dead-letters`,
  show: inDomain(show),
  actions: { retry: inDomain(retry), remove: inDomain(remove) },
};
