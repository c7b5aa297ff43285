/** @jsxRuntime automatic @jsxImportSource hono/jsx */
import type { JSX } from "hono/jsx/jsx-runtime";
import type { AgentView } from "../../../../durable-objects/agent/view.ts";
import { parseJson } from "../../../../src/atp/json.ts";
import type { Verdicts } from "../../../../src/atp/mail.ts";
import { utf8 } from "../../../../src/bytes.ts";
import { type Api, path } from "../api.ts";
import { Card, Empty, Pager, Status, Time } from "../ui/blocks.tsx";
import { counted, label, number } from "../ui/format.ts";
import { Checkbox, Field, Form, here, Submit } from "../ui/forms.tsx";
import { Content, type Envelope } from "../ui/mail.tsx";
import { done } from "../ui/outcomes.ts";
import { field, inDomain, type Page, type Scope, type View, type Visit } from "../visit.ts";
import { agentApi } from "./agent-settings.tsx";
import { AGENT_PAGE } from "./agents.tsx";
import { deadLettersAfter } from "./dead-letters.tsx";

const PAGE_SIZE = 10;
type Meta = Verdicts & { id: number; received_at: string };
type Stored = Meta & { envelope: Envelope };

/** The messages that are still kept among those with ids above `after` and up to `through`, newest first. */
async function read(api: Api, after: number, through: number, unread?: "true"): Promise<Stored[]> {
  if (after >= through) return [];
  const query = { after_id: after, limit: through - after, unread };
  const { messages, meta } = await api.get<{ messages: Envelope[]; meta: Meta[] }>("/messages", query);
  const page = meta.map((each, at) => ({ ...each, envelope: messages[at] as Envelope }));
  // A page of large messages ends early.
  const later = await read(api, page.at(-1)?.id ?? through, through, unread);
  return [...later, ...page.filter(({ id }) => id <= through).toReversed()];
}

/** Of those in the range that are not acknowledged. */
async function statesOf(api: Api, agent: AgentView, after: number, through: number): Promise<Map<number, string>> {
  const unread = await read(api, Math.max(after, agent.mailbox.acknowledged), through, "true");
  const states = new Map(unread.map(({ id }) => [id, "unread"]));
  for (let cursor = agent.dead_letters?.messages ? String(after) : null; cursor && Number(cursor) < through; ) {
    const { messages, next } = await deadLettersAfter(api, cursor, PAGE_SIZE);
    for (const { id } of messages) states.set(id, "dead_letter");
    cursor = next;
  }
  return states;
}

function Message(props: {
  scope: Scope;
  agent: AgentView;
  message: Stored;
  state: string;
  whole: boolean;
}): JSX.Element {
  const { scope, agent, message, state, whole } = props;
  const { id, envelope, received_at, ats, atk, dnssec } = message;
  return (
    <article class="entry">
      <header>
        <div>
          <h3>{envelope.from}</h3>
          <small>
            {label(envelope.type)} {id} · <Time of={received_at} /> · ATK {atk}, ATS {ats}
            {dnssec && ", DNSSEC"}
          </small>
        </div>
        <Status of={state} />
      </header>
      <Content envelope={envelope} whole={whole} />
      <small class="actions">
        {!whole && <a href={scope.href(path`/agents/${agent.name}`, { id })}>Whole message</a>}
        <a href={scope.href("/trace", { nonce: envelope.nonce, agent: agent.name })}>Trace</a>
      </small>
    </article>
  );
}

function Compose({ agent }: { agent: AgentView }): JSX.Element {
  return (
    <Card title="Send a test message" lead={`It is real mail, signed and sent as ${agent.address}.`}>
      <Form action="send">
        <Field name="to" label="To" value={agent.address} />
        <Field name="text" label="Message" kind="lines" placeholder="Hello" />
        <Checkbox name="json">The message is a JSON object: send it as the payload</Checkbox>
        <Submit>Send message</Submit>
      </Form>
    </Card>
  );
}

function idIn({ c }: Visit, name: string): number | undefined {
  const text = c.req.query(name) ?? "";
  return /^[1-9]\d{0,14}$/.test(text) ? Number(text) : undefined;
}

async function show(scope: Scope, visit: Visit): Promise<View> {
  const api = agentApi(scope, visit);
  const agent = await api.get<AgentView>("");
  const { last_id, unread } = agent.mailbox;
  const only = idIn(visit, "id");
  const through = Math.min(only ?? idIn(visit, "through") ?? last_id, last_id);
  const after = only ? only - 1 : Math.max(through - PAGE_SIZE, 0);
  const messages = await read(api, after, through);
  const states = await statesOf(api, agent, after, through);
  const older = !only && after > 0 && messages.at(-1)?.id === after + 1;
  const body = (
    <>
      <Card
        title={only ? `Message ${only}` : "Mailbox"}
        lead={`${number(unread)} unread of ${counted(last_id, "message")} received. Reading here acknowledges nothing.`}
        tools={
          messages.length > 0 && (
            <a class="button" href="#field-to">
              Write a message
            </a>
          )
        }
      >
        {messages.map((message) => (
          <Message
            scope={scope}
            agent={agent}
            message={message}
            state={states.get(message.id) ?? "acknowledged"}
            whole={only !== undefined}
          />
        ))}
        {messages.length === 0 && (
          <Empty title={last_id === 0 ? "No mail yet" : "No mail is kept here"}>
            {last_id > 0 && "Mail is deleted after it is acknowledged or has expired. "}Send a test message below.
          </Empty>
        )}
        <Pager
          links={{
            "Newest mail": (only !== undefined || through < last_id) && scope.href(path`/agents/${agent.name}`),
            "Older mail": older && here(visit, { through: String(after) }),
          }}
        />
      </Card>
      <Compose agent={agent} />
    </>
  );
  const manage = <a href={scope.href(path`/agents/${agent.name}/settings`)}>Manage tokens and quotas</a>;
  const dead = (
    <a href={scope.href(path`/agents/${agent.name}/dead-letters`)}>
      {counted(agent.dead_letters?.messages ?? 0, "dead letter")}
    </a>
  );
  return { title: agent.address, lead: [<Status of={agent.status} />, " ", manage, " · ", dead], body };
}

async function send(scope: Scope, visit: Visit): Promise<string> {
  // A browser sends a text area's line ends as CRLF.
  const text = field(visit, "text").replaceAll("\r\n", "\n");
  const message = { to: field(visit, "to"), payload: visit.form.has("json") ? parseJson(utf8(text)) : { text } };
  const { nonce } = await agentApi(scope, visit).send<{ nonce: string }>("POST", "/messages", message);
  return scope.href("/trace", { nonce, agent: visit.c.req.param("name"), ...done("sent") });
}

export const mailboxPage: Page = { path: AGENT_PAGE, show: inDomain(show), actions: { send: inDomain(send) } };
