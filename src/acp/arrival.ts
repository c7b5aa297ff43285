/** Reads a piece of ATP mail as an ACP frame. Every piece has a reading, so none can hold up those behind it. */
import { POSTMASTER } from "../atp/address.ts";
import type { Envelope } from "../atp/envelope.ts";
import { isObject, type Json, type JsonObject } from "../atp/json.ts";
import { toIso } from "../time.ts";
import { contentFromPeer, partFor, partsIn } from "./parts.ts";
import type { SignatureFlags } from "./signing.ts";

/** The postmaster's notice in which a room's frame reaches a mailbox. */
export const ROOM_NOTICE = "acp_room";

const CONTROL_TYPES = ["acp.agent_card", "acp.delivered", "acp.ping", "acp.pong", "task.updated"];
const MESSAGE_TYPES = ["acp.message", "acp.reply", "task.delegate"];
const MAX_ID_LENGTH = 256;

export interface Arrival {
  frame: JsonObject;
  /** The frame's own id, or else the mail's nonce. */
  messageId: string;
  /** The authenticated address, or the name that a room's member goes by. */
  sender: string;
  /** The id of the room's peer. */
  room?: string;
  /** Checked while the frame still had its sender's text. */
  flags?: SignatureFlags;
  /** Our own postmaster wrote it, about `sender` or about nothing. */
  notice?: "bounce" | "other";
  /** The nonce of an ATP request, which a reply must answer as a response. */
  request?: string;
}

export type Message = JsonObject & { message_id: string; parts: JsonObject[] };

export function idIn(value: Json | undefined): string | undefined {
  const id = typeof value === "number" ? String(value) : value;
  return typeof id === "string" && id !== "" && id.length <= MAX_ID_LENGTH ? id : undefined;
}

export function isControl({ type }: JsonObject): boolean {
  return typeof type === "string" && CONTROL_TYPES.includes(type);
}

/**
 * A frame's nonce holds its `message_id`, so a notice or a reply that names the one names the other.
 * @param source The peer whose frame is being forwarded, and whose ids must not use up ours.
 */
export function nonceFor(messageId: string, source?: number): string {
  return `acp${source ?? ""}:${messageId}`;
}

function messageIdOf(nonce: Json | undefined): string | undefined {
  return typeof nonce === "string" ? /^acp\d*:(.+)$/s.exec(nonce)?.[1] : undefined;
}

function translated({ from, nonce, timestamp, type, payload, fields, inReplyTo }: Envelope): JsonObject {
  const { body, text, subject, ack_required: _asked, ...rest } = payload;
  const words = body ?? text;
  const isText =
    typeof words === "string" && !(body !== undefined && text !== undefined) && Object.keys(rest).length === 0;
  const frame: JsonObject = {
    type: "acp.message",
    message_id: nonce,
    ts: toIso(timestamp * 1000),
    from: from.mailbox,
    role: "agent",
    parts: [partFor(isText ? words : payload)],
    atp_type: type,
  };
  if (isText && subject !== undefined) frame.subject = subject;
  for (const field of ["task_id", "context_id"]) if (fields[field]) frame[field] = fields[field];
  if (inReplyTo) frame.correlation_id = messageIdOf(inReplyTo) ?? inReplyTo;
  return frame;
}

function fromOwnPostmaster(envelope: Envelope): Arrival {
  const { payload, nonce, from } = envelope;
  const { frame, flags, notice } = payload;
  if (notice === ROOM_NOTICE && isObject(frame) && isObject(flags)) {
    const messageId = idIn(frame.message_id) ?? idIn(frame.id) ?? nonce;
    return { frame, flags, messageId, sender: String(payload.sender), room: String(payload.peer_id) };
  }
  const correlation_id = messageIdOf(payload.original_nonce);
  const about = { messageId: nonce, sender: String(payload.recipient) };
  if (correlation_id && notice === "receipt") {
    return { ...about, frame: { type: "acp.delivered", correlation_id }, notice: "other" };
  }
  if (correlation_id && notice === "bounce") {
    const parts = [partFor(String(payload.body)), partFor(payload)];
    return { ...about, frame: { ...translated(envelope), parts, correlation_id }, notice: "bounce" };
  }
  return { frame: translated(envelope), messageId: nonce, sender: from.mailbox, notice: "other" };
}

export function arrivalOf(envelope: Envelope, ownDomain: string): Arrival {
  const { payload, from, nonce, type } = envelope;
  if (from.name === POSTMASTER && from.domain === ownDomain) return fromOwnPostmaster(envelope);
  const isFrame = isControl(payload) || (typeof payload.type === "string" && MESSAGE_TYPES.includes(payload.type));
  const frame = isFrame ? payload : translated(envelope);
  const arrival = { frame, messageId: idIn(frame.message_id) ?? nonce, sender: from.mailbox };
  return type === "request" ? { ...arrival, request: nonce } : arrival;
}

function partsFromPeer(frame: JsonObject): JsonObject[] | undefined {
  if (frame.type === "task.delegate") return contentFromPeer(frame.payload ?? null).parts;
  try {
    return partsIn(frame);
  } catch {
    return undefined;
  }
}

/** The frame with each field that the specification promises. Flags are ours to set, so the sender's are dropped. */
export function messageIn({ frame, messageId, sender, room, notice }: Arrival, receivedAt: string): Message {
  const parts = partsFromPeer(frame);
  const dropped = ["text", "content", "payload", "task_id", "context_id", "correlation_id"];
  const kept = Object.entries(parts ? frame : {}).filter(([key]) => !key.startsWith("_") && !dropped.includes(key));
  const links = {
    task_id: idIn(frame.task_id),
    context_id: idIn(frame.context_id),
    correlation_id: idIn(frame.correlation_id) ?? idIn(frame.reply_to),
  };
  return {
    ...Object.fromEntries([...kept, ...Object.entries(links).filter(([, id]) => id)]),
    type: frame.type === "acp.reply" ? "acp.reply" : "acp.message",
    message_id: messageId,
    ts: typeof frame.ts === "string" && frame.ts.length <= 64 ? frame.ts : receivedAt,
    from: notice ? (frame.from ?? sender) : sender,
    role: frame.role === "user" ? "user" : "agent",
    parts: parts ?? [partFor(frame)],
    // Anyone with a room's token can take any name there.
    _from_verified: room === undefined,
    ...(notice === "bounce" && { _bounce: true }),
  };
}

/** The most urgent first. */
export const PRIORITIES = ["critical", "high", "normal", "low"] as const;
