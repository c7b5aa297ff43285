/** Answers one request. It counts as handled once its caller has been sent a result or an error. */
import { responseNonce } from "../../atp/response-nonce.ts";
import { AgentpostError, hasCode, type OnError } from "../error.ts";
import type { Job } from "../mailbox/leases/keeper.ts";
import type { Draft, Envelope, Message } from "../message.ts";
import type { Sealer } from "../sealer.ts";
import { errorPayload, type HandlerRunner } from "./handler.ts";
import { FULL, type ResponseSender } from "./response-sender.ts";

const UNSENDABLE = ["INVALID_JSON", "NESTING_TOO_DEEP", "MESSAGE_TOO_LARGE", "INVALID_KEY"];

/** Whether a refusal would meet this response in every run, and says nothing about the others. */
function concernsOneResponse(error: unknown): error is AgentpostError {
  if (error instanceof AgentpostError && error.status === 400) return true;
  return hasCode(error, "UNSOLICITED_RESPONSE", "DEADLINE_EXCEEDED", ...FULL, ...UNSENDABLE);
}

function responseDraft(request: Message, nonce: string, outcome: object): Draft {
  const { from, task_id, context_id } = request;
  const payload = { ...outcome, correlation_id: request.payload.correlation_id };
  return { to: from, type: "response", nonce, in_reply_to: request.nonce, task_id, context_id, payload };
}

interface Parts {
  sealer: Sealer;
  runner: HandlerRunner;
  responses: ResponseSender;
  report: OnError;
}

export class Responder {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * @param onDelay Called when the response must wait for room.
   * @throws If the request must stay in the mailbox: its job is cancelled, or the provider refuses the token.
   */
  async handle(job: Job, onDelay: () => void): Promise<void> {
    const { sealer, runner, responses } = this.#parts;
    const { envelope, cancel } = job;
    if (envelope.type !== "request") {
      return this.#report("RESPONSE_LOST", envelope, `A response bounced. ${envelope.payload.body}`);
    }
    const nonce = responseNonce(envelope);
    const { message, replyKey } = await sealer.open(job);
    const respond = (outcome: object): Promise<void> =>
      responses.send(responseDraft(message, nonce, outcome), replyKey, cancel.signal, onDelay);
    const outcome = await runner.run(message, replyKey, job);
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

  #report(code: string, { nonce }: Envelope, detail: string, cause?: unknown): void {
    this.#parts.report(new AgentpostError(code, detail, { nonce, cause }));
  }
}
