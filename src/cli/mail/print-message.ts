import type { Message } from "../../client/message.ts";
import { type OutputOptions, print } from "../output.ts";

/** The payload is indented, so that no line of it can pass for another message's heading. */
export function printMessage(options: OutputOptions, message: Message, remark = ""): Promise<void> {
  const { id, meta, type, from, nonce, payload, sealed, unreadable } = message;
  // The MCP tools send text as `body`.
  const text = payload.text ?? payload.body;
  const isText = typeof text === "string" && Object.keys(payload).length === 1;
  const body = isText ? text.trimEnd().split(/\r?\n/) : [JSON.stringify(payload)];
  return print(options, message, [
    `#${id}  ${meta.received_at}  ${sealed ? "sealed " : ""}${type} from ${from}  ${nonce}${remark && `  ${remark}`}`,
    ...(unreadable ? [`! ${unreadable}`] : []),
    ...body.map((line) => `    ${line}`),
  ]);
}
