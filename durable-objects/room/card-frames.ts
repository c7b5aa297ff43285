/** How a member is introduced. Pollers see `acp.agent_joined`, and sockets the card frame that Binding A has for it. */
import type { Frame } from "../../src/acp/frame.ts";
import { newId } from "../../src/acp/ids.ts";
import type { JsonObject } from "../../src/atp/json.ts";
import { toIso } from "../../src/time.ts";

function cardFrameOf({ message_id, ts, from, card }: JsonObject): string {
  return JSON.stringify({ type: "acp.agent_card", message_id, ts, card: card ?? { name: from } });
}

/** For a join over HTTP: the frame to log, and its form for sockets. */
export function joinFrames(name: string, card: JsonObject | null): { frame: Frame; cardFrame: string } {
  const messageId = newId("card");
  const fields = { type: "acp.agent_joined", message_id: messageId, ts: toIso(Date.now()), from: name, card };
  const frame = { text: JSON.stringify(fields), id: undefined, messageId, from: name };
  return { frame, cardFrame: cardFrameOf(fields) };
}

/** What a socket gets for a message that introduces a member, or undefined for any other. */
export function asCardFrame(text: string): string | undefined {
  if (!text.includes('"acp.agent_')) return undefined;
  const fields = JSON.parse(text) as JsonObject;
  if (fields.type === "acp.agent_joined") return cardFrameOf(fields);
  return fields.type === "acp.agent_card" ? text : undefined;
}
