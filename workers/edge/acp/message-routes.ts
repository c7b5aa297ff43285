/** A node's messages and events. */
import { z } from "zod";
import type { SendAnswer } from "../../../durable-objects/agent/acp/messages/seen.ts";
import type { Message } from "../../../src/acp/arrival.ts";
import { PRIORITIES } from "../../../src/acp/arrival.ts";
import { newId } from "../../../src/acp/ids.ts";
import { requireParts, textOf } from "../../../src/acp/parts.ts";
import { Refusal } from "../../../src/errors.ts";
import { SECOND } from "../../../src/time.ts";
import type { Route } from "../http/route.ts";
import { cursorId, upTo } from "../http/schemas.ts";
import { type NodeCall, nodeRoutes } from "./node-route.ts";
import { anyJson, content, defined, flag, id, peerName, role, withinLimit } from "./node-schemas.ts";
import { streamEvents } from "./node-stream.ts";
import { orAbsent, waitSeconds } from "./request.ts";

const MAX_SYNC_SECONDS = 120;

const envelope = z.object({
  ...content,
  message_id: id,
  task_id: id,
  context_id: id,
  peer_id: peerName,
  priority: z.enum(PRIORITIES).optional(),
  delivery_ack: z.boolean().optional(),
  metadata: anyJson,
});

const message = envelope.extend({
  role,
  reply_to: id,
  correlation_id: id,
  create_task: z.boolean().optional(),
  sync: z.boolean().optional(),
  timeout: upTo(0, MAX_SYNC_SECONDS).default(30),
});

async function awaitReply({ node, watch }: NodeCall, sent: SendAnswer, seconds: number): Promise<object> {
  let cursor = sent.event_seq;
  const read = async (): Promise<string | undefined> => {
    const { events, lastSeq } = await node.events(cursor, { answers: sent.message_id });
    cursor = lastSeq;
    return events[0]?.json;
  };
  const json = await watch().once(Date.now() + seconds * SECOND, read, Boolean);
  if (!json) {
    const detail = `No reply came within ${seconds} s. The message was sent; send the same message_id to wait again.`;
    throw new Refusal("NO_REPLY", detail, { failed_message_id: sent.message_id });
  }
  const reply = JSON.parse(json) as Message;
  if (reply._bounce) throw new Refusal("NOT_CONNECTED", String(textOf(reply.parts)));
  return { ...reply, type: "acp.reply", content: textOf(reply.parts) ?? null };
}

async function send(call: NodeCall, body: z.output<typeof message>): Promise<object> {
  const { message_id: messageId = newId("msg"), role, context_id, priority, delivery_ack, metadata, sync } = body;
  const parts = requireParts(defined({ parts: body.parts, text: body.text, content: body.content }));
  const correlation_id = body.correlation_id ?? body.reply_to;
  const fields = withinLimit(
    defined({ role, parts, context_id, correlation_id, priority, delivery_ack, metadata }),
    messageId,
  );
  const opens = body.create_task ? { labels: defined({ context_id }), input: { parts } } : undefined;
  const taskId = body.task_id ?? (opens && newId("task"));
  const sent = await call.node.send({ peerId: body.peer_id, messageId, taskId, fields, sync, opens });
  const reply = sync ? await awaitReply(call, sent, body.timeout) : undefined;
  return { ok: true, ...sent, reply, task: opens && sent.task_id && (await call.node.task(sent.task_id)) };
}

export const messageRoutes: Route[] = [
  nodeRoutes({ method: "POST", paths: ["/message:send", "/send"], summary: "Send a message", body: message }, (call) =>
    send(call, call.body),
  ),

  nodeRoutes(
    {
      method: "POST",
      paths: ["/peer/:peer/send", "/peers/:peer/send"],
      summary: "Send a message to one peer",
      body: message,
    },
    (call) => send(call, { ...call.body, peer_id: call.param("peer") }),
  ),

  nodeRoutes(
    {
      method: "POST",
      paths: ["/reply"],
      summary: "Answer a message whose sender may be waiting",
      body: envelope.extend({ role: role.default("agent"), correlation_id: z.string().min(1).max(256) }),
    },
    async ({ node, body: { correlation_id, message_id, peer_id, task_id, parts, text, content, ...rest } }) => {
      const fields = withinLimit(
        defined({ ...rest, parts: requireParts(defined({ parts, text, content })) }),
        message_id,
      );
      // An old node hands the whole frame to whoever waits, who looks for `content`.
      const short = typeof content === "string" && content.length <= 65_536 ? { content } : undefined;
      const outbound = { peerId: peer_id, messageId: message_id, taskId: task_id, fields: { ...fields, ...short } };
      return { ok: true, ...(await node.answer(correlation_id, outbound)) };
    },
  ),

  nodeRoutes(
    {
      method: "GET",
      paths: ["/message:recv", "/recv"],
      summary: "Take the messages that have arrived",
      query: z.object({
        limit: upTo(1, 1000).transform(Math.floor).default(50),
        wait: waitSeconds,
        ack: flag.default(true),
      }),
    },
    async ({ c, node, watch, query: { limit, wait, ack } }) => {
      const read = (): Promise<object[]> => node.receive(limit, ack && c.req.raw.method !== "HEAD");
      const messages = await watch().once(Date.now() + wait * SECOND, read, ({ length }) => length > 0);
      return { ok: true, messages, count: messages.length };
    },
  ),

  nodeRoutes(
    {
      method: "GET",
      paths: ["/stream"],
      summary: "Follow the node's events",
      query: z.object({ since: orAbsent(cursorId) }),
    },
    (call) => streamEvents(call, call.query.since, {}),
  ),
].flat();
