/** Finds room for a node's copies of mail, in events and tasks. Mail cannot wait for that, so the copies shrink. */
import { partFor } from "../../../../src/acp/parts.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import type { StoredMessage } from "../../../../src/atp/stored-message.ts";
import { reply, unwrap } from "../../../rpc/call.ts";
import { sizeOf } from "../../../storage/table-copy.ts";
import { ABRIDGED_BYTES, copyBytes } from "../charges.ts";
import type { Uses } from "../parts.ts";

/** `none` is for mail that came with no reservation, such as what was unread when the node was made. */
export type RoomForCopies = "whole" | "abridged" | "none";

const HEADINGS = ["type", "message_id", "ts", "from", "role", "status", "state", "_from_verified", "_bounce"];
const LINKS = ["task_id", "context_id", "correlation_id"];

/** The frame or message, with a pointer to the mail in place of its content. */
export function abridged<Frame extends JsonObject>(frame: Frame, mailboxId: number): Frame {
  const text = `Storage had no room for a copy. Receive the message whose mailbox_id is ${mailboxId}.`;
  const parts = [partFor(text)];
  const kept = Object.entries(frame).filter(([name]) => HEADINGS.includes(name) || LINKS.includes(name));
  const content = { parts, ...(frame.artifact && { artifact: { parts } }), ...(frame.error && { error: text }) };
  return { ...(Object.fromEntries(kept) as Frame), ...content, _abridged: true, mailbox_id: mailboxId };
}

/** Runs `write` once, with the most room that the share of the mail's party has. */
export async function withRoomForCopies(
  node: Uses<"account" | "ledger" | "mailbox" | "events" | "pending">,
  { id, body }: StoredMessage,
  write: (room: RoomForCopies) => void,
): Promise<void> {
  const [profile, party] = [await node.account.profile(), node.mailbox.partyOf(id)];
  const sizes = { whole: copyBytes(sizeOf(body)), abridged: ABRIDGED_BYTES };
  for (const room of ["whole", "abridged"] as const) {
    const bytes = Math.max(0, sizes[room] - node.pending.bytesFor(id));
    const answer = await reply(() => node.ledger.withRoom(profile, { party, bytes }, () => write(room)));
    if ("value" in answer || answer.problem.error !== "STORAGE_FULL") return unwrap(answer);
  }
  // Its event takes the place of older ones.
  node.events.discard(party);
  write("none");
}
