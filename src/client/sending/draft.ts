import { addressOf } from "../address.ts";
import { type Check, jwk, listOf, text, wrongType } from "../arguments.ts";
import { AgentpostError } from "../error.ts";
import type { Draft } from "../message.ts";
import type { SendOptions } from "../options.ts";
import { toJson } from "../transport/json.ts";

export const SEND_OPTIONS: { [Name in keyof SendOptions]: Check } = {
  nonce: text,
  cc: listOf(text),
  inReplyTo: text,
  taskId: text,
  contextId: text,
  seal: (value, name) => (value === true || !value ? value : jwk(value, name)),
};

/** @param to Of a list, the first is the message's `to` and the rest go before those in `cc`. */
export function draftOf(
  type: Draft["type"],
  to: string | readonly string[],
  payload: object,
  options: SendOptions,
): Draft {
  const { nonce = crypto.randomUUID(), inReplyTo: in_reply_to, taskId: task_id, contextId: context_id } = options;
  const [first, ...others] = listOf(addressOf)(to, "to").map((address) => address.text);
  if (!first) throw new AgentpostError("INVALID_ADDRESS", "to is an empty list. Give at least one address.");
  if (type === "request" && others.length > 0) {
    throw new AgentpostError("INVALID_ADDRESS", "A request has one recipient. Send each a request of its own.");
  }
  const cc = others.length > 0 ? others.concat(options.cc ?? []) : options.cc;
  if (options.seal && cc?.length) {
    throw new AgentpostError("INVALID_OPTION", "A seal is for one recipient. Send each a message instead of using cc.");
  }
  if (!toJson(payload, "payload").startsWith("{")) {
    throw wrongType("payload", 'a JSON object such as { text: "Hello" }', payload, "INVALID_MESSAGE");
  }
  return { to: first, type, nonce, payload, cc, in_reply_to, task_id, context_id };
}
