/** Answers one request. It counts as handled once its caller has been sent a result or an error. */
import { sha256, toHex, utf8 } from "../../bytes.ts";
import { AgentpostError, hasCode, type OnError } from "../error.ts";
import type { Reader } from "../mailbox/reader.ts";
import type { Delivery, Draft, Envelope, Message } from "../message.ts";
import type { Sealer } from "../sealer.ts";
import type { Sender } from "../sending/sender.ts";
import { errorPayload, type HandlerRunner } from "./handler.ts";
import { FULL, type ResponseSender } from "./response-sender.ts";

const RESPONSE_NONCE = "response.";
const UNSENDABLE = ["INVALID_JSON", "NESTING_TOO_DEEP", "MESSAGE_TOO_LARGE", "INVALID_KEY"];

function isBounceOfResponse({ from, to, payload }: Envelope): boolean {
  const ours = from === `postmaster@${to.split("@")[1]}` && payload.notice === "bounce";
  return ours && String(payload.original_nonce).startsWith(RESPONSE_NONCE);
}

export function isForServing(envelope: Envelope): boolean {
  return envelope.type === "request" || isBounceOfResponse(envelope);
}

/** Whether a refusal would meet this response in every run, and says nothing about the others. */
function concernsOneResponse(error: unknown): error is AgentpostError {
  if (error instanceof AgentpostError && error.status === 400) return true;
  return hasCode(error, "UNSOLICITED_RESPONSE", "DEADLINE_EXCEEDED", ...FULL, ...UNSENDABLE);
}

/** The same in every run, so that a request is answered once and a later run can see that it was. */
async function responseNonce({ from, nonce }: Envelope): Promise<string> {
  return RESPONSE_NONCE + toHex((await sha256(utf8(`${from} ${nonce}`))).subarray(0, 16));
}

function responseDraft(request: Message, nonce: string, outcome: object): Draft {
  const { from, task_id, context_id } = request;
  const payload = { ...outcome, correlation_id: request.payload.correlation_id };
  return { to: from, type: "response", nonce, in_reply_to: request.nonce, task_id, context_id, payload };
}

interface Parts {
  reader: Pick<Reader, "backlogThrough">;
  sender: Sender;
  sealer: Sealer;
  runner: HandlerRunner;
  responses: ResponseSender;
  stop: AbortSignal;
  report: OnError;
}

export class Responder {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * @param onDelay Called when the response must wait for room.
   * @throws If the request must stay in the mailbox: serving has stopped, or the provider refuses the token.
   */
  async handle(delivery: Delivery, onDelay: () => void): Promise<void> {
    const { reader, sealer, runner, responses } = this.#parts;
    const { id, envelope } = delivery;
    if (envelope.type !== "request") {
      return this.#report("RESPONSE_LOST", envelope, `A response bounced. ${envelope.payload.body}`);
    }
    const nonce = await responseNonce(envelope);
    if (id <= reader.backlogThrough && (await this.#wasSent(nonce))) return;
    const { message, replyKey } = await sealer.open(delivery);
    const respond = (outcome: object): Promise<void> =>
      responses.send(responseDraft(message, nonce, outcome), replyKey, onDelay);
    const outcome = await runner.run(message, replyKey);
    try {
      await respond(outcome).catch((error: unknown) => {
        if (!hasCode(error, ...UNSENDABLE)) throw error;
        this.#report("HANDLER_FAILED", message, `The result for ${message.from} cannot be sent. ${error.message}`);
        return respond(errorPayload("HANDLER_FAILED", "The result could not be sent."));
      });
    } catch (error) {
      if (hasCode(error, "NONCE_REUSED")) return;
      if (!concernsOneResponse(error)) throw error;
      this.#report("RESPONSE_LOST", message, `${message.from} cannot be sent its response. ${error.message}`, error);
    }
  }

  async #wasSent(nonce: string): Promise<boolean> {
    try {
      await this.#parts.sender.status(nonce, { signal: this.#parts.stop, retryFor: Infinity });
      return true;
    } catch (error) {
      if (hasCode(error, "NOT_FOUND")) return false;
      throw error;
    }
  }

  #report(code: string, { nonce }: Envelope, detail: string, cause?: unknown): void {
    this.#parts.report(new AgentpostError(code, detail, { nonce, cause }));
  }
}
