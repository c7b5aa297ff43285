/** Sends the mailbox down a socket, a window at a time. */
import { Refusal } from "../../../../src/errors.ts";
import { takesMore } from "../../../network/back-pressure.ts";
import type { Mailbox } from "../../inbox/mailbox.ts";
import { attach, attachmentOf, Outlet } from "./session.ts";

const WINDOW_BYTES = 4 * 1024 * 1024;

/** Sends what the window allows. The rest stays in the mailbox, however long the client does not read. */
export function push(mailbox: Mailbox, socket: WebSocket): void {
  const attachment = attachmentOf(socket);
  const { window, sent, confirmed, unreadThrough, role } = attachment;
  const limit = window - (sent - confirmed);
  if (role || sent >= mailbox.lastId || limit <= 0 || !takesMore(socket)) return;
  const maxBytes = WINDOW_BYTES - mailbox.bytesBetween(confirmed, sent);
  if (maxBytes <= 0) return;
  const { messages, lastId, missed } = mailbox.read(sent, limit, { maxBytes, unreadThrough });
  const outlet = new Outlet(socket, attachment);
  if (missed > 0) outlet.send({ type: "missed", count: missed });
  for (const message of messages) outlet.sendMessage([{ type: "message" }, message]);
  socket.serializeAttachment({ ...attachment, sent: lastId, confirmed: confirmed + (lastId - sent - messages.length) });
}

/** Opens the window. */
export function confirm(mailbox: Mailbox, socket: WebSocket, through: number): void {
  const { sent, confirmed, role } = attachmentOf(socket);
  if (role) return;
  if (through > sent)
    throw new Refusal("INVALID_FRAME", `through is ${through}, but the last id sent here is ${sent}.`);
  attach(socket, { confirmed: Math.max(confirmed, through) });
  push(mailbox, socket);
}
