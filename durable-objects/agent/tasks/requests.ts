/** Ties responses to requests (ATP §7.2, §8.4.2). */
import { POSTMASTER } from "../../../src/atp/address.ts";
import { domainOf, type Summary } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import { quote, Refusal } from "../../../src/errors.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";

export interface RequestState {
  deadline: number | null;
  /** The first response, once there is one. */
  response?: StoredMessage | undefined;
}

function checkDeadline({ deadline }: Summary): void {
  if (deadline === undefined || deadline > Date.now()) return;
  throw new Refusal("DEADLINE_EXCEEDED", "The request's deadline, its timestamp plus its timeout, has passed.");
}

type Parts = Pick<Core, "watchers" | "account" | "mailbox" | "nonces" | "sent">;

export class Requests implements Feature {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  checkIncoming(mail: Summary): undefined {
    checkDeadline(mail);
    const { inReplyTo, sender } = mail;
    if (inReplyTo === undefined) return;
    const { address } = this.#parts.account;
    const request = this.#parts.sent.find(inReplyTo, Date.now());
    const asked = request?.type === "request" ? request.recipients : [];
    const postmasters = [address.mailbox, ...asked].map((party) => `${POSTMASTER}@${domainOf(party)}`);
    if (asked.includes(sender) || (asked.length > 0 && postmasters.includes(sender))) return;
    const detail = `${address.text} has sent ${sender} no request with the nonce ${quote(inReplyTo)} in the last three days.`;
    throw new Refusal("UNSOLICITED_RESPONSE", detail);
  }

  /** An agent that answers what nobody asked hears of its mistake at once, and not by a bounce. */
  checkOutgoing(mail: Summary): void {
    checkDeadline(mail);
    const { inReplyTo, recipients } = mail;
    const postmaster = `${POSTMASTER}@${domainOf(mail.sender)}`;
    // Mail to it does not bounce, so the caller would wait in vain.
    if (mail.type === "request" && recipients[0] === postmaster) {
      throw new Refusal("UNKNOWN_RECIPIENT", `${postmaster} only sends notices, and answers no request.`);
    }
    if (inReplyTo === undefined) return;
    const stranger = recipients.find((to) => this.#parts.nonces.find(to, inReplyTo, Date.now())?.type !== "request");
    if (stranger === undefined) return;
    const detail = `${stranger} has sent you no request with the nonce ${quote(inReplyTo)} in the last three days. To answer other mail, use type message.`;
    throw new Refusal("UNSOLICITED_RESPONSE", detail);
  }

  onStored({ inReplyTo }: Summary, mailboxId: number): void {
    const { sent } = this.#parts;
    const request = inReplyTo === undefined ? undefined : sent.find(inReplyTo, Date.now());
    if (request?.responseId !== null) return;
    sent.recordResponse(request, mailboxId);
    this.#parts.watchers.announce(mailboxId, request.nonce);
  }

  /** The socket on which a Worker waits for the response to one request. */
  watch(nonce: string): WebSocket {
    return this.#parts.watchers.accept(this.#parts.sent.find(nonce, Date.now())?.responseId ?? 0, nonce);
  }

  responseTo(nonce: string): RequestState {
    const { sent, mailbox } = this.#parts;
    const request = sent.find(nonce, Date.now());
    if (request?.type !== "request") throw new Refusal("NOT_FOUND", "You have sent no request with that nonce.");
    if (request.responseId === null) return { deadline: request.deadline };
    const [response] = mailbox.read(request.responseId - 1, 1).messages;
    if (response?.id === request.responseId) return { deadline: request.deadline, response };
    throw new Refusal("NOT_FOUND", "The response came, and has since been deleted from the mailbox.");
  }
}
