import { isObject } from "../../atp/json.ts";
import { newNonce } from "../../atp/nonce.ts";
import { addressOf } from "../address.ts";
import { anything, type Check, jwk, list, wrongType } from "../arguments.ts";
import { AgentpostError } from "../error.ts";
import type { Draft } from "../message.ts";
import type { SendOptions } from "../options.ts";

export const SEND_OPTIONS: { [Name in keyof SendOptions]: Check } = {
  nonce: anything,
  cc: list,
  inReplyTo: anything,
  taskId: anything,
  contextId: anything,
  seal: (value, name) => (value === true || !value ? value : jwk(value, name)),
};

export function notAPayload(value: unknown): AgentpostError {
  return wrongType("payload", 'a JSON object such as { text: "Hello" }', value, "INVALID_MESSAGE");
}

/** @param to Of a list, the first is the message's `to` and the rest go before those in `cc`. */
export function draftOf(
  type: Draft["type"],
  to: string | readonly string[],
  payload: object,
  options: SendOptions,
): Draft {
  const { nonce = newNonce(), inReplyTo: in_reply_to, taskId: task_id, contextId: context_id } = options;
  const [first, ...others] = Array.from(list(to), (item, at) => addressOf(item, item === to ? "to" : `to[${at}]`).text);
  if (!first) throw new AgentpostError("INVALID_ADDRESS", "to is an empty list. Give at least one address.");
  if (type === "request" && others.length > 0) {
    throw new AgentpostError("INVALID_ADDRESS", "A request has one recipient. Send each a request of its own.");
  }
  const cc = others.length > 0 ? others.concat(options.cc ?? []) : options.cc;
  if (options.seal && cc?.length) {
    throw new AgentpostError("INVALID_OPTION", "A seal is for one recipient. Send each a message instead of using cc.");
  }
  // What `toJSON` gives is judged when the payload is written, so that it runs once.
  if (!isObject(payload) && !("toJSON" in Object(payload))) throw notAPayload(payload);
  return { to: first, type, nonce, payload, cc, in_reply_to, task_id, context_id };
}
