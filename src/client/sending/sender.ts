/** Gives mail to the provider, and asks what became of it. */
import { ATP_PATH } from "../../atp/capabilities.ts";
import { AgentpostError } from "../error.ts";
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

  status(nonce: string, call: Call): Promise<Sent> {
    return this.#transport.json("GET", `/v1/sent/${encodeURIComponent(nonce)}`, call);
  }
}
