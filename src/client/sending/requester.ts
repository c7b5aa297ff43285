/** Sends a request, and waits for its response. */
import { ATP_PATH } from "../../atp/capabilities.ts";
import { isObject, type Json, type JsonObject } from "../../atp/json.ts";
import { SECOND } from "../../time.ts";
import { AgentpostError, hasCode, ResponseError } from "../error.ts";
import type { OwnResponses } from "../mailbox/own-responses.ts";
import { LONG_POLL, LONG_POLL_PATIENCE } from "../mailbox/routes.ts";
import type { Delivery, Draft, Envelope } from "../message.ts";
import { unlessAborted, within } from "../transport/abort.ts";
import { toJson } from "../transport/json.ts";
import type { Link } from "../transport/link.ts";
import type { Socket } from "../transport/socket.ts";
import type { Transport } from "../transport/transport.ts";
import { type Combiner, MAX_COMBINED } from "./combiner.ts";
import { about } from "./sender.ts";

/** The provider sends a response down the socket only if it comes soon. */
const ON_SOCKET = 5 * SECOND;

type Answer = Pick<Delivery, "id" | "envelope">;

interface Asking {
  json: string;
  nonce: string;
  deadline: number;
  signal: AbortSignal | undefined;
}

interface Parts {
  transport: Transport;
  link: Link;
  combiner: Combiner;
  responses: OwnResponses;
}

export class Requester {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** @param timeout In seconds. */
  async ask(draft: Draft, timeout: number, signal: AbortSignal | undefined): Promise<Envelope> {
    const { nonce, to } = draft;
    const asking = about(nonce, async () => {
      const answer = await this.#await({ json: toJson(draft), nonce, deadline: Date.now() + timeout * SECOND, signal });
      if (answer) return answer;
      const detail = `${to} did not answer in ${timeout} s. A late response will be in the inbox.`;
      throw new AgentpostError("DEADLINE_EXCEEDED", detail);
    });
    return (await this.#parts.responses.track(nonce, asking)).envelope;
  }

  /** One call waits only so long. Submitting again under the same nonce goes on waiting for the same response. */
  async #await(asking: Asking): Promise<Answer | undefined> {
    const { transport, link } = this.#parts;
    const { json, deadline, signal } = asking;
    let mayUseSocket = json.length <= MAX_COMBINED;
    const socket = (open: Socket): Promise<Answer | undefined> => {
      mayUseSocket = false;
      return this.#onSocket(open, asking);
    };
    const http = (): Promise<Answer | undefined> => this.#overHttp(asking);
    do {
      const attempt = (): Promise<Answer | undefined> =>
        link.carry({ socket: mayUseSocket ? socket : undefined, http });
      const answer = await transport.retrying(attempt, { signal, retryFor: (deadline - Date.now()) / SECOND });
      if (answer) return answer;
    } while (Date.now() < deadline);
    return undefined;
  }

  async #onSocket(socket: Socket, { json, nonce, deadline, signal }: Asking): Promise<Answer | undefined> {
    let forget = (): void => {};
    const response = new Promise<unknown>((resolve) => {
      forget = socket.expect(nonce, resolve);
    });
    try {
      await this.#parts.combiner.submit(json, signal);
      const patience = Math.min(ON_SOCKET, (deadline - Date.now()) / 2);
      return (await within(patience, unlessAborted(response, signal))) as Answer | undefined;
    } finally {
      forget();
    }
  }

  async #overHttp({ json, deadline, signal }: Asking): Promise<Answer | undefined> {
    let id = 0;
    const onHeaders = (headers: Headers): void => {
      id = Number(headers.get("Agentpost-Id"));
    };
    const query = { wait: Math.max(1, Math.min(Math.ceil((deadline - Date.now()) / SECOND), LONG_POLL)) };
    try {
      const call = { json, query, signal, onHeaders, patience: LONG_POLL_PATIENCE };
      const envelope = await this.#parts.transport.once<Envelope>("POST", `${ATP_PATH}/message`, call);
      if (envelope.type === "response") return { id, envelope };
    } catch (error) {
      if (hasCode(error, "NO_RESPONSE_YET")) return undefined;
      throw error;
    }
    const detail = "The provider took the request, but cannot wait for its response. Read the inbox for it.";
    throw new AgentpostError("BAD_ANSWER", detail);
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
