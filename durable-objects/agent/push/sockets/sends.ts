/** Submits what comes on a socket, and sends the responses to its requests back down it. */
import type { Frame } from "../../../../src/atp/frames.ts";
import { checkJson, isObject } from "../../../../src/atp/json.ts";
import type { Mail } from "../../../../src/atp/mail.ts";
import type { Enclosed } from "../../../../src/atp/stored-message.ts";
import { acceptance } from "../../../../src/atp/transfer-answer.ts";
import { ERROR_STATUS, Refusal } from "../../../../src/errors.ts";
import { ExpiringCache } from "../../../../src/expiring-cache.ts";
import { SECOND } from "../../../../src/time.ts";
import { Turns } from "../../../../src/turns.ts";
import { reply, unwrap } from "../../../rpc/call.ts";
import type { Core } from "../../core.ts";
import { storedMessageIn } from "../../inbox/message-row.ts";
import type { Submitted } from "../../outbox/submit.ts";
import { Outlet } from "./session.ts";

const MAX_UNANSWERED_BYTES = 16 * 1024 * 1024;
/** What a waiting frame is taken to cost beyond its own length. */
const FRAME_OVERHEAD = 2048;
/** A later response is only in the mailbox. The object may have hibernated by then. */
const RESPONSE_TIME = 10 * SECOND;

/** A larger response has a frame to itself. */
const MAX_COMBINED_BYTES = 32 * 1024;

type Parts = Pick<Core, "authenticator" | "mailbox" | "sent" | "submitter">;

function resultOf(answer: Submitted): object {
  if ("problem" in answer) return { ...answer.problem, status: ERROR_STATUS[answer.problem.error] };
  const { error, detail, nonce } = acceptance(answer.value, answer.bounced);
  return { nonce, ...(answer.bounced && { error, detail }), status: 202 };
}

export class Sends {
  readonly #parts: Parts;
  /** The runtime hands over a frame while the one before is still awaiting, and sends must keep their order. */
  readonly #turns = new Turns();
  /** By the nonce of a request. */
  readonly #askers = new ExpiringCache<string, WebSocket>(10_000);
  /** The nonces of those whose responses have come. */
  readonly #answered: string[] = [];
  #unansweredBytes = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  async #submit({ items }: Frame & { type: "send" }, fingerprint: string): Promise<Submitted[]> {
    const { authenticator, submitter } = this.#parts;
    await authenticator.authenticate({ kind: "ticket", fingerprint });
    const checked = await Promise.all(items.map(({ value, cbor }) => reply(() => ({ draft: checkJson(value), cbor }))));
    const answers = await submitter.submit(checked.flatMap((item) => ("value" in item ? [item.value] : [])));
    return checked.map((item) => ("value" in item ? (answers.shift() as Submitted) : item));
  }

  /** Gives the fields of the result. */
  async send(socket: WebSocket, frame: Frame & { type: "send" }, fingerprint: string, length: number): Promise<object> {
    if (this.#unansweredBytes > MAX_UNANSWERED_BYTES) {
      throw new Refusal("RATE_LIMITED", "Too many sends are unanswered. Wait for their results.", { retry_after: 1 });
    }
    this.#unansweredBytes += length + FRAME_OVERHEAD;
    try {
      const answers = await this.#turns.take(() => this.#submit(frame, fingerprint));
      for (const [index, answer] of frame.respond ? answers.entries() : []) {
        const message = frame.items[index]?.value;
        if ("value" in answer && isObject(message) && message.type === "request")
          this.#awaitResponse(socket, answer.value);
      }
      this.sendResponses();
      if (frame.isList) return { status: 200, results: answers.map(resultOf) };
      unwrap(answers[0] as Submitted);
      return resultOf(answers[0] as Submitted);
    } finally {
      this.#unansweredBytes -= length + FRAME_OVERHEAD;
    }
  }

  #awaitResponse(socket: WebSocket, nonce: string): void {
    this.#askers.set(nonce, socket, Date.now() + RESPONSE_TIME);
    if (this.#parts.sent.find(nonce, Date.now())?.responseId) this.#answered.push(nonce);
  }

  onStored({ inReplyTo }: Mail): void {
    if (inReplyTo !== undefined && this.#askers.get(inReplyTo, Date.now())) this.#answered.push(inReplyTo);
  }

  /** The transaction that stored a response may have been rolled back, so the record of its request decides. */
  sendResponses(): void {
    const { sent, mailbox } = this.#parts;
    const responses = this.#answered.splice(0).flatMap((nonce) => {
      const socket = this.#askers.get(nonce, Date.now());
      const id = sent.find(nonce, Date.now())?.responseId;
      const row = socket && id && mailbox.rowOf(id);
      if (!socket || !row) return [];
      this.#askers.delete(nonce);
      return { socket, nonce, row };
    });
    for (const [socket, ofSocket] of Map.groupBy(responses, ({ socket }) => socket)) {
      const frames = Map.groupBy(ofSocket, ({ row }) => (row.size > MAX_COMBINED_BYTES ? row.id : 0));
      for (const inFrame of frames.values()) {
        const messages = inFrame.map(({ nonce, row }): Enclosed => [{ nonce }, storedMessageIn(row)]);
        new Outlet(socket).sendMessages({ type: "responses" }, messages);
      }
    }
  }
}
