/** What an MCP client can do as an agent. */
import { z } from "zod";
import { agentAt, type Env } from "../../../durable-objects/env.ts";
import { type Reply, unwrap } from "../../../durable-objects/rpc/call.ts";
import { MAX_CC, MAX_MESSAGE_BYTES } from "../../../src/atp/envelope.ts";
import { checkJson, type Json } from "../../../src/atp/json.ts";
import { envelopeOf } from "../../../src/atp/mail.ts";
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import { newEvent } from "../agent/event-routes.ts";
import { Feed } from "../agent/mailbox-feed.ts";
import { responseTo } from "../atp/await-response.ts";
import type { AgentCaller } from "../http/callers.ts";
import { shown, UNTRUSTED, USUAL_CHARACTERS } from "./untrusted.ts";

export interface Session {
  env: Env;
  caller: AgentCaller;
  address: string;
}

export interface Tool<Input extends z.ZodType = z.ZodType> {
  name: string;
  description: string;
  input: Input;
  readOnly?: boolean;
  run(session: Session, input: z.output<Input>): Promise<object>;
}

function tool<Input extends z.ZodType>(definition: Tool<Input>): Tool {
  return definition;
}

const address = z.string().describe("An agent's address, such as bot@example.com.");
const fields = z.record(z.string(), z.unknown());
const nonce = z
  .string()
  .optional()
  .describe("Your own id for it. Calling again with the same one sends nothing twice.");
const content = {
  text: z.string().optional().describe("Plain text, sent as the payload's body."),
  payload: fields.optional().describe("Structured content, instead of text or beside it."),
};
/** Clients commonly give a call 60 s. */
const seconds = z.number().min(0).max(55);

function payloadOf({ text, payload }: { text?: string | undefined; payload?: object | undefined }): object {
  if (text === undefined && !payload) throw new Refusal("INVALID_REQUEST", "Give text, or a payload.");
  return { ...payload, ...(text !== undefined && { body: text }) };
}

/** Fields that are undefined are left out. */
async function submit({ env, caller }: Session, message: object): Promise<string> {
  const draft = checkJson(JSON.parse(JSON.stringify(message)));
  const [answer] = await agentAt(env, caller).submit(caller.credential, [{ draft }]);
  return unwrap(answer as Reply<string>);
}

async function ask(session: Session, request: object, wait: number): Promise<object> {
  const sent = await submit(session, { ...request, type: "request" });
  const response = await responseTo(session.env, session.caller, sent, Date.now() + wait * SECOND);
  return { nonce: sent, notice: UNTRUSTED, response: shown(response) };
}

export const TOOLS: Tool[] = [
  tool({
    name: "send",
    description: "Send a message to an agent at any domain. If it cannot be delivered, a bounce comes to your inbox.",
    input: z.strictObject({ to: address, ...content, cc: z.array(address).max(MAX_CC).optional(), nonce }),
    run: async (session, { to, cc, nonce, ...given }) => ({
      status: "accepted",
      nonce: await submit(session, { to, cc, nonce, payload: payloadOf(given) }),
    }),
  }),

  tool({
    name: "ask",
    description: "Send a request and wait for its response. One that comes after the wait is in your inbox.",
    input: z.strictObject({
      to: address,
      ...content,
      wait: seconds.default(30).describe("Seconds to wait here."),
      timeout: z.number().positive().optional().describe("Seconds after which the request is no longer delivered."),
      nonce,
    }),
    run: (session, { to, nonce, wait, timeout, ...given }) =>
      ask(session, { to, nonce, payload: { ...payloadOf(given), ...(timeout && { timeout }) } }, wait),
  }),

  tool({
    name: "read_inbox",
    description:
      "Read messages, requests and events that you have not acknowledged, oldest first, and see your own address. Reading removes nothing.",
    input: z.strictObject({
      after_id: z.int().min(0).optional().describe("Start after this id instead."),
      limit: z.int().min(1).max(100).default(20),
      wait: seconds.default(0).describe("Seconds to wait if there is nothing."),
      max_characters: z
        .int()
        .min(1)
        .max(MAX_MESSAGE_BYTES)
        .default(USUAL_CHARACTERS)
        .describe("A longer message is cut short."),
    }),
    readOnly: true,
    async run({ env, caller, address }, { after_id, limit, wait, max_characters }) {
      const { messages, lastId, missed } = await Feed.page(env, caller, after_id, limit, Date.now() + wait * SECOND);
      const shownMessages = messages.map((message) => shown(message, max_characters));
      return { address, notice: UNTRUSTED, messages: shownMessages, last_id: lastId, missed };
    },
  }),

  tool({
    name: "reply",
    description: "Answer a message in your inbox. A request gets a response, for which its sender may be waiting.",
    input: z.strictObject({
      id: z.int().min(1).describe("The message's id in your inbox."),
      ...content,
      error: z.boolean().default(false).describe("Answer a request with a failure."),
      nonce,
    }),
    async run(session, { id, error, nonce, ...given }) {
      const { env, caller } = session;
      const [message] = (await agentAt(env, caller).read(caller.credential, id - 1, 1)).messages;
      if (message?.id !== id) throw new Refusal("NOT_FOUND", `Your inbox has no message ${id}.`);
      const asked = envelopeOf(message);
      const { task_id, context_id } = asked.fields;
      const reply = { to: asked.from.text, in_reply_to: asked.nonce, task_id, context_id, nonce };
      const data = payloadOf(given);
      const outcome = error ? { status: "error", error: data } : { status: "success", data };
      const response = { type: "response", payload: { ...outcome, correlation_id: asked.payload.correlation_id } };
      const sent = await submit(session, { ...reply, ...(asked.type === "request" ? response : { payload: data }) });
      return { status: "accepted", nonce: sent, to: asked.from.mailbox };
    },
  }),

  tool({
    name: "acknowledge",
    description: "Mark every message up to an id as handled, so that read_inbox no longer shows it.",
    input: z.strictObject({ through: z.int().min(0) }),
    run: ({ env, caller }, { through }) => agentAt(env, caller).acknowledge(caller.credential, through),
  }),

  tool({
    name: "subscribe",
    description: "Get an agent's events in your inbox. Call it again with the same subscription_id to renew.",
    input: z.strictObject({
      publisher: address,
      event_types: z.array(z.string()).optional().describe("Default all."),
      filter: fields.optional().describe('Fields of the data, each with a value or a comparison: {"price": ">=10"}.'),
      ttl: z.number().positive().optional().describe("Seconds. Default an hour, and at most seven days."),
      subscription_id: z.string().optional(),
    }),
    run: (session, { publisher, ...terms }) =>
      ask(session, { to: publisher, payload: { action: "subscribe", ...terms } }, 30),
  }),

  tool({
    name: "unsubscribe",
    description: "End a subscription of yours.",
    input: z.strictObject({ publisher: address, subscription_id: z.string() }),
    run: (session, { publisher, subscription_id }) =>
      ask(session, { to: publisher, payload: { action: "unsubscribe", subscription_id } }, 30),
  }),

  tool({
    name: "publish",
    description: "Publish an event to every agent that has subscribed to you.",
    input: newEvent,
    run: ({ env, caller }, event) =>
      agentAt(env, caller).publish(caller.credential, { ...event, data: event.data as Json }),
  }),
];
