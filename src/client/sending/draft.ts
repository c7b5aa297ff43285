import { addressOf } from "../address.ts";
import { AgentpostError } from "../error.ts";
import type { Draft } from "../message.ts";
import type { SendOptions } from "../options.ts";

export function draftOf(type: Draft["type"], to: string, payload: object, options: SendOptions): Draft {
  const { nonce = crypto.randomUUID(), cc, inReplyTo: in_reply_to, taskId: task_id, contextId: context_id } = options;
  if (options.seal && cc?.length) {
    throw new AgentpostError("INVALID_OPTION", "A seal is for one recipient. Send each a message instead of using cc.");
  }
  return { to: addressOf(to).text, type, nonce, payload, cc, in_reply_to, task_id, context_id };
}
