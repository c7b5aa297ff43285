/** Gives mail to the provider, and asks what became of it. */
import { ATP_PATH } from "../../atp/capabilities.ts";
import type { JsonObject } from "../../atp/json.ts";
import { AgentpostError, ResponseError } from "../error.ts";
import type { Draft } from "../message.ts";
import type { Sent } from "../options.ts";
import type { Call, Transport } from "../transport/transport.ts";

export class Sender {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Every attempt carries the same nonce, so the provider takes the message once. */
  async post<Answer>(path: string, body: { nonce: string }, call: Call): Promise<Answer> {
    try {
      return await this.#transport.json<Answer>("POST", path, { ...call, body, idempotent: true });
    } catch (error) {
      if (error instanceof AgentpostError) error.nonce = body.nonce;
      throw error;
    }
  }

  submit<Answer>(draft: Draft, call: Call): Promise<Answer> {
    return this.post(`${ATP_PATH}/message`, draft, call);
  }

  /** For a message that an earlier call may have sent under the same nonce. */
  async submitUnlessBounced(draft: Draft, call: Call): Promise<void> {
    let mayBeOurs = false;
    const onRepeat = ({ status }: AgentpostError): void => {
      mayBeOurs ||= status !== 429;
    };
    const answer = await this.submit<JsonObject>(draft, { ...call, onRepeat });
    // After a lost answer the bounce may be of this very call, and then it is in the mailbox like any other.
    if (mayBeOurs || answer.status !== "bounced") return;
    throw new ResponseError("ALREADY_BOUNCED", String(answer.detail), { body: answer, nonce: draft.nonce });
  }

  status(nonce: string, call: Call): Promise<Sent> {
    return this.#transport.json("GET", `/v1/sent/${encodeURIComponent(nonce)}`, call);
  }
}
