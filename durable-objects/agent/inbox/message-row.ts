/** A message as the tables hold it. */
import type { Body, Verdicts } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import type { Kind } from "./kind.ts";
import type { PayerColumns } from "./unread.ts";

/** What a message has in the mailbox and among the dead letters alike. */
export interface MessageRow extends PayerColumns {
  id: number;
  received_at: number;
  size: number;
  nonce: string;
  ats: Verdicts["ats"];
  dnssec: number;
  body: Body;
}

/** A message's id and kind. */
export interface Heading extends Kind {
  id: number;
  sender: string;
}

export function verdictsOf({ ats, dnssec }: Pick<MessageRow, "ats" | "dnssec">): Verdicts {
  return { ats, atk: "pass", dnssec: dnssec === 1 };
}

export function storedMessageIn(row: MessageRow): StoredMessage {
  return { id: row.id, receivedAt: row.received_at, ...verdictsOf(row), body: row.body };
}
