/** What an MCP client can do as an agent. */
import { z } from "zod";
import { agentAt } from "../../../durable-objects/env.ts";
import { type Reply, unwrap } from "../../../durable-objects/rpc/call.ts";
import { MAX_CC, MAX_MESSAGE_BYTES } from "../../../src/atp/envelope.ts";
import { checkJson, type Json } from "../../../src/atp/json.ts";
import { envelopeOf } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { MAX_EVENT_TYPES } from "../../../src/atp/subscription.ts";
import { acceptance } from "../../../src/atp/transfer-answer.ts";
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import { listOf } from "../../../src/validation/validate.ts";
import { newEvent } from "../agent/event-routes.ts";
import { Feed } from "../agent/mailbox-feed.ts";
import { acknowledge } from "../agent/mailbox-routes.ts";
import { responseTo } from "../atp/await-response.ts";
import { asList, isPlaceholder } from "./arguments.ts";
import { extentOf, notesOn, pageOf, USUAL } from "./paging.ts";
import type { Session } from "./session.ts";
import { shown } from "./untrusted.ts";

export interface Tool<Input extends z.ZodObject = z.ZodObject> {
  name: string;
  description: string;
  input: Input;
  readOnly?: boolean;
  /** Moves what was given in one argument and belongs in another, before the arguments are read. */
  rearrange?(given: Record<string, unknown>): object;
  /** A result that has `error` is a failure. */
  run(session: Session, input: z.output<Input>): Promise<object>;
}

function tool<Input extends z.ZodObject>(definition: Tool<Input>): Tool {
  return definition;
}

const USUAL_LIMIT = 20;

const address = z.string().trim().describe("An agent's address, such as bot@example.com.");
const fields = z.record(z.string(), z.unknown());
const nonce = z
  .string()
  .min(1)
  .optional()
  .describe("Your own id for it. Calling again with the same one sends nothing twice.");
const content = {
  text: z.string().optional().describe("Plain text, sent as the payload's body."),
  payload: fields.optional().describe("Structured content, instead of text or beside it."),
};
const messageId = z.int().min(1).describe("The message's id in your inbox.");

/** More than `most` is read as `most`. */
function capped(number: z.ZodNumber, most: number): z.ZodType<number, number> {
  return number.meta({ maximum: most }).transform((value) => Math.min(value, most));
}

/** Clients commonly give a call 60 s. */
const seconds = capped(z.number().min(0), 55);
const maxCharacters = capped(z.int().min(1), MAX_MESSAGE_BYTES)
  .optional()
  .describe(
    "A longer message is cut short. Leave this out for a result that fits, and get the rest with read_message.",
  );

function payloadOf({ text, payload }: { text?: string | undefined; payload?: object | undefined }): object {
  if (text === undefined && !payload) throw new Refusal("INVALID_REQUEST", "Give text, or a payload.");
  return { ...payload, ...(text !== undefined && { body: text }) };
}

/** Of several addresses in `to`, all but the first are copied. No address looks like a placeholder. */
function withOneTo(given: Record<string, unknown>): object {
  const cc = isPlaceholder(given.cc ?? null) ? null : asList(given.cc);
  const list = asList(given.to);
  const [to, ...others] = Array.isArray(list) && list.length > 0 ? list : [given.to ?? null];
  return { ...given, to, cc: others.length > 0 ? others.concat(cc ?? []) : cc };
}

/** Fields that are undefined are left out. */
async function submit({ env, caller }: Session, message: object): Promise<{ nonce: string }> {
  const draft = checkJson(JSON.parse(JSON.stringify(message)));
  const [answer] = await agentAt(env, caller).submit(caller.credential, [{ draft }]);
  const nonce = unwrap(answer as Reply<string>);
  return { ...acceptance(nonce, answer?.bounced), nonce };
}

/** A request that has bounced, now or before, has its bounce for a response. */
async function ask(session: Session, request: object, wait: number, characters?: number): Promise<object> {
  const { nonce } = await submit(session, { ...request, type: "request" });
  const stored = await responseTo(session.env, session.caller, nonce, Date.now() + wait * SECOND);
  const response = shown(stored, characters ? extentOf(characters) : USUAL);
  return { nonce, ...notesOn([response], session.acknowledged), response };
}

async function messageAt({ env, caller }: Session, id: number): Promise<StoredMessage> {
  const [message] = (await agentAt(env, caller).read(caller.credential, id - 1, 1)).messages;
  if (message?.id !== id) throw new Refusal("NOT_FOUND", `Your inbox has no message ${id}.`);
  return message;
}

export const TOOLS: Tool[] = [
  tool({
    name: "send",
    description: "Send a message to an agent at any domain. If it cannot be delivered, a bounce comes to your inbox.",
    input: z.strictObject({ to: address, ...content, cc: listOf(address, MAX_CC).optional(), nonce }),
    rearrange: withOneTo,
    run: (session, { to, cc, nonce, ...given }) => submit(session, { to, cc, nonce, payload: payloadOf(given) }),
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
      max_characters: maxCharacters,
    }),
    run: (session, { to, nonce, wait, timeout, max_characters, ...given }) =>
      ask(session, { to, nonce, payload: { ...payloadOf(given), ...(timeout && { timeout }) } }, wait, max_characters),
  }),

  tool({
    name: "read_inbox",
    description:
      "Read messages, requests and events that you have not acknowledged, oldest first, and see your own address. Reading removes nothing. If the result has more: true, acknowledge what you have read and call this again.",
    input: z.strictObject({
      after_id: z.int().min(0).optional().describe("Start after this id instead."),
      limit: capped(z.int().min(1), 100)
        .optional()
        .describe(`Leave this out to get as many as fit in one result, up to ${USUAL_LIMIT}.`),
      wait: seconds.default(0).describe("Seconds to wait if there is nothing."),
      max_characters: maxCharacters,
    }),
    readOnly: true,
    async run({ env, caller, address, acknowledged, lastId }, { after_id, limit, wait, max_characters }) {
      const read = await Feed.page(env, caller, after_id, limit ?? USUAL_LIMIT, Date.now() + wait * SECOND);
      const isSized = limit !== undefined || max_characters !== undefined;
      const messages = pageOf(read.messages, isSized ? extentOf(max_characters) : USUAL);
      const last_id = messages.at(-1)?.id ?? read.lastId;
      const more = last_id < Math.max(read.lastId, lastId);
      const notes = notesOn(messages, after_id === undefined ? Infinity : acknowledged);
      return { address, ...notes, messages, last_id, more, missed: read.missed };
    },
  }),

  tool({
    name: "read_message",
    description: "Read the rest of a message that was cut short. Call it again for as long as there is a next_offset.",
    input: z.strictObject({
      id: messageId,
      offset: z.int().min(0).default(0).describe("The next_offset of the part before."),
    }),
    readOnly: true,
    async run(session, { id, offset }) {
      const message = shown(await messageAt(session, id), { ...USUAL, offset });
      if (message.untrusted_content === "") {
        throw new Refusal("INVALID_REQUEST", `offset is ${offset}, but message ${id} ends at ${message.characters}.`);
      }
      return { ...notesOn([message], session.acknowledged), message };
    },
  }),

  tool({
    name: "reply",
    description: "Answer a message in your inbox. A request gets a response, for which its sender may be waiting.",
    input: z.strictObject({
      id: messageId,
      ...content,
      error: z.boolean().default(false).describe("Answer a request with a failure."),
      nonce,
    }),
    async run(session, { id, error, nonce, ...given }) {
      const asked = envelopeOf(await messageAt(session, id));
      const { task_id, context_id } = asked.fields;
      const reply = { to: asked.from.text, in_reply_to: asked.nonce, task_id, context_id, nonce };
      const data = payloadOf(given);
      const outcome = error ? { status: "error", error: data } : { status: "success", data };
      const response = { type: "response", payload: { ...outcome, correlation_id: asked.payload.correlation_id } };
      const sent = await submit(session, { ...reply, ...(asked.type === "request" ? response : { payload: data }) });
      return { ...sent, to: asked.from.mailbox };
    },
  }),

  tool({
    name: "acknowledge",
    description:
      "Mark messages as handled, so that read_inbox no longer shows them. Give ids for just those, or through for every message up to an id. That covers all earlier ids, so go no further than you have read in full.",
    input: z
      .strictObject({ ids: listOf(messageId, 1000).optional(), through: z.int().min(0).optional() })
      .refine(({ ids, through }) => ids || through !== undefined, {
        path: ["through"],
        error: "Missing. Give it, or ids.",
      }),
    run: ({ env, caller }, request) => acknowledge(env, caller, request),
  }),

  tool({
    name: "subscribe",
    description: "Get an agent's events in your inbox. Call it again with the same subscription_id to renew.",
    input: z.strictObject({
      publisher: address,
      event_types: listOf(z.string().min(1), MAX_EVENT_TYPES).optional().describe("Default all."),
      filter: fields.optional().describe('Fields of the data, each with a value or a comparison: {"price": ">=10"}.'),
      ttl: z.number().positive().optional().describe("Seconds. Default an hour, and at most seven days."),
      subscription_id: z.string().min(1).optional(),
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
