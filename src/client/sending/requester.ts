/** Sends a request, and waits for its response. */
import { isObject, type Json, type JsonObject } from "../../atp/json.ts";
import { SECOND } from "../../time.ts";
import { AgentpostError, hasCode, ResponseError } from "../error.ts";
import type { OwnResponses } from "../mailbox/own-responses.ts";
import type { Reader } from "../mailbox/reader.ts";
import { LONG_POLL, LONG_POLL_PATIENCE } from "../mailbox/routes.ts";
import type { Draft, Envelope } from "../message.ts";
import type { Sender } from "./sender.ts";

interface Parts {
  sender: Sender;
  responses: OwnResponses;
  reader: Pick<Reader, "acknowledgeOwnResponses">;
}

export class Requester {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** @param timeout In seconds. */
  async ask(draft: Draft, timeout: number, signal: AbortSignal | undefined): Promise<Envelope> {
    const { responses, reader } = this.#parts;
    const response = await responses.track(draft.nonce, () => this.#poll(draft, timeout, signal));
    void reader.acknowledgeOwnResponses();
    return response;
  }

  /** One call waits only so long. Submitting again under the same nonce goes on waiting for the same response. */
  async #poll(draft: Draft, timeout: number, signal: AbortSignal | undefined): Promise<Envelope> {
    const deadline = Date.now() + timeout * SECOND;
    for (let left = timeout; left > 0; left = (deadline - Date.now()) / SECOND) {
      const query = { wait: Math.min(Math.ceil(left), LONG_POLL) };
      try {
        const call = { query, signal, retryFor: left, patience: LONG_POLL_PATIENCE };
        const answer = await this.#parts.sender.submit<Envelope>(draft, call);
        if (answer.type === "response") return answer;
        const detail = "The provider took the request, but cannot wait for its response. Read the inbox for it.";
        throw new AgentpostError("BAD_ANSWER", detail, { nonce: draft.nonce });
      } catch (error) {
        if (!hasCode(error, "NO_RESPONSE_YET")) throw error;
      }
    }
    const detail = `${draft.to} did not answer in ${timeout} s. A late response will be in the inbox.`;
    throw new AgentpostError("DEADLINE_EXCEEDED", detail, { nonce: draft.nonce });
  }
}

/** The data of a response (ATP §6.2.2.2). A bounce names its error with a string, and an agent with an object. */
export function dataOf(payload: JsonObject, nonce: string): Json {
  if (payload.status === "success") return payload.data ?? null;
  const { error, detail } = payload;
  const [code, message] = isObject(error) ? [error.code, error.message] : [error, detail];
  throw new ResponseError(
    typeof code === "string" || typeof code === "number" ? String(code) : "ERROR_RESPONSE",
    typeof message === "string" ? message : "The response does not report success.",
    { body: payload, nonce },
  );
}
