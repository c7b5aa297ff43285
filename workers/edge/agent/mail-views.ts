/** Stored mail as a reader gets it. Mail in the reader's encoding goes out byte for byte. */
import type { MailboxPage } from "../../../durable-objects/agent/inbox/mailbox.ts";
import { cborOf, jsonOf } from "../../../src/atp/mail.ts";
import { metaOf, type StoredMessage } from "../../../src/atp/stored-message.ts";
import { arrayOf, toCbor, withMembers } from "../../../src/cbor/edit.ts";
import { cborResponse, jsonText } from "../../responses.ts";
import type { ServerEvent } from "../http/event-stream.ts";

export function pageResponse({ messages, lastId, missed }: MailboxPage, asCbor: boolean): Response {
  const meta = messages.map((message) => metaOf(message, asCbor));
  const rest = { count: messages.length, last_id: lastId, missed, meta };
  const bodies = messages.map(({ body }) => body);
  if (asCbor) return cborResponse(withMembers(toCbor(rest), { messages: arrayOf(bodies.map(cborOf)) }));
  return jsonText(`{"messages":[${bodies.map(jsonOf).join(",")}],${JSON.stringify(rest).slice(1)}`);
}

export function messageResponse({ id, body }: StoredMessage, asCbor: boolean): Response {
  const response = asCbor ? cborResponse(cborOf(body)) : jsonText(jsonOf(body));
  response.headers.set("Agentpost-Id", String(id));
  return response;
}

export function pageEvents({ messages, lastId, missed }: MailboxPage, withMeta: boolean): ServerEvent[] {
  const gap = { id: (messages[0]?.id ?? lastId + 1) - 1, event: "missed", data: JSON.stringify({ count: missed }) };
  const events = messages.flatMap((message): ServerEvent[] => [
    ...(withMeta ? [{ event: "meta", data: JSON.stringify(metaOf(message, false)) }] : []),
    { id: message.id, data: jsonOf(message.body) },
  ]);
  return missed > 0 ? [gap, ...events] : events;
}
