/** Gives mail to the provider, and asks what became of it. */
import type { JsonObject } from "../../atp/json.ts";
import { acceptance } from "../../atp/transfer-answer.ts";
import { AgentpostError, ResponseError } from "../error.ts";
import type { Draft } from "../message.ts";
import type { Sent } from "../options.ts";
import { toJson } from "../transport/json.ts";
import type { Call, Transport } from "../transport/transport.ts";
import type { Combiner } from "./combiner.ts";

/** Names the message in any error. Every attempt carries the same nonce, so the provider takes the message once. */
export async function about<Answer>(nonce: string, sending: () => Promise<Answer>): Promise<Answer> {
  try {
    return await sending();
  } catch (error) {
    if (error instanceof AgentpostError) error.nonce = nonce;
    throw error;
  }
}

export class Sender {
  readonly #transport: Transport;
  readonly #combiner: Combiner;

  constructor(transport: Transport, combiner: Combiner) {
    this.#transport = transport;
    this.#combiner = combiner;
  }

  post<Answer>(path: string, body: { nonce: string }, call: Call): Promise<Answer> {
    return about(body.nonce, () => this.#transport.json("POST", path, { ...call, body, idempotent: true }));
  }

  submit(draft: Draft, call: Call): Promise<JsonObject> {
    return about(draft.nonce, () => {
      const json = toJson(draft);
      return this.#transport.retrying(() => this.#combiner.submit(json, call.signal), call);
    });
  }

  /** For a message that an earlier call may have sent under the same nonce. */
  async submitUnlessBounced(draft: Draft, call: Call): Promise<void> {
    let mayBeOurs = false;
    const onRepeat = ({ status }: AgentpostError): void => {
      mayBeOurs ||= status !== 429;
    };
    const { error, detail } = await this.submit(draft, { ...call, onRepeat });
    // After a lost answer the bounce may be of this very call, and then it is in the mailbox like any other.
    if (mayBeOurs || error !== "ALREADY_BOUNCED") return;
    const { nonce } = draft;
    throw new ResponseError(error, String(detail), { body: acceptance(nonce, String(detail)), nonce });
  }

  status(nonce: string, call: Call): Promise<Sent> {
    return this.#transport.json("GET", `/v1/sent/${encodeURIComponent(nonce)}`, call);
  }
}
