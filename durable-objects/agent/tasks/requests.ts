/** Ties responses to requests (ATP §7.2, §8.4.2). */
import { POSTMASTER } from "../../../src/atp/address.ts";
import { domainOf, type Summary } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { quote, Refusal } from "../../../src/errors.ts";
import type { AgentState } from "../state.ts";

export interface Awaited {
  deadline: number | null;
  /** The first response, once there is one. */
  response?: StoredMessage | undefined;
}

export function checkDeadline({ deadline }: Summary): void {
  if (deadline === undefined || deadline > Date.now()) return;
  throw new Refusal("DEADLINE_EXCEEDED", "The request's deadline, its timestamp plus its timeout, has passed.");
}

/** For a response that arrives. */
export function checkAsked({ sent, address }: AgentState, { inReplyTo, sender }: Summary): void {
  if (inReplyTo === undefined) return;
  const request = sent.find(inReplyTo, Date.now());
  const asked = request?.type === "request" ? request.recipients : [];
  const postmasters = [address.mailbox, ...asked].map((party) => `${POSTMASTER}@${domainOf(party)}`);
  if (asked.includes(sender) || (asked.length > 0 && postmasters.includes(sender))) return;
  const detail = `${address.text} has sent ${sender} no request with the nonce ${quote(inReplyTo)} in the last three days.`;
  throw new Refusal("UNSOLICITED_RESPONSE", detail);
}

/** For a response that an agent submits, so that it hears of its mistake at once and not by a bounce. */
export function checkWasAsked({ nonces }: AgentState, { inReplyTo, recipients }: Summary): void {
  if (inReplyTo === undefined) return;
  const stranger = recipients.find((to) => nonces.find(to, inReplyTo, Date.now())?.type !== "request");
  if (stranger === undefined) return;
  const detail = `${stranger} has sent you no request with the nonce ${quote(inReplyTo)} in the last three days. To answer other mail, use type message.`;
  throw new Refusal("UNSOLICITED_RESPONSE", detail);
}

export function awaited({ sent, mailbox }: AgentState, nonce: string): Awaited {
  const request = sent.find(nonce, Date.now());
  if (request?.type !== "request") throw new Refusal("NOT_FOUND", "You have sent no request with that nonce.");
  if (request.responseId === null) return { deadline: request.deadline };
  const [response] = mailbox.read(request.responseId - 1, 1).messages;
  if (response?.id === request.responseId) return { deadline: request.deadline, response };
  throw new Refusal("NOT_FOUND", "The response came, and has since been deleted from the mailbox.");
}
