/** One message of the mailbox on its way to the device, and the way back to its sender. */
import { sha256 } from "@noble/hashes/sha2.js";
import type { Envelope } from "../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { toBase64Url, utf8 } from "../../../src/bytes.ts";
import { defers, Refusal } from "../../../src/errors.ts";
import type { Content, MuacpMessage } from "../../../src/muacp/message.ts";
import { bouncePayload, faultIn } from "../../../src/muacp/to-atp.ts";
import { log } from "../../../src/provider/log.ts";
import { SECOND } from "../../../src/time.ts";
import type { Account } from "../account/account.ts";
import type { AgentClient } from "../account/agent-client.ts";
import type { Connection } from "../connection/connection.ts";
import type { MessageIds } from "../connection/message-ids.ts";
import { type Miss, undelivered } from "./misses.ts";
import type { SentHeaders } from "./sent-headers.ts";

/** The device may send nothing at all, so its connection ends and its mail stays. */
const LOCKED_OUT = ["UNAUTHORIZED", "AGENT_SUSPENDED", "DOMAIN_SUSPENDED"];

export interface DeliveryParts {
  account: Account;
  agent: AgentClient;
  ids: MessageIds;
  headers: SentHeaders;
}

export class Delivery {
  readonly connection: Connection;
  readonly envelope: Envelope;
  /** In the mailbox. */
  readonly #id: number;
  readonly #parts: DeliveryParts;

  constructor(connection: Connection, id: number, envelope: Envelope, parts: DeliveryParts) {
    this.connection = connection;
    this.envelope = envelope;
    this.#id = id;
    this.#parts = parts;
  }

  /** For the Address TLV, if the device reads it. */
  get sender(): string | undefined {
    return this.#parts.account.capabilities.readsAddress ? this.envelope.from.text : undefined;
  }

  /** The header is stored before it is sent: QoS 1 repeats it after a reconnect, and the others are never sent twice. */
  compose(what: Content, correlation?: number): MuacpMessage | undefined {
    const { account, ids, headers } = this.#parts;
    const { qos } = account.settings;
    const before = headers.find(this.#id);
    if (before && qos !== 1) return undefined;
    const header = before ?? headers.add(this.#id, ids.takeSequence(), correlation ?? ids.freeCorrelation());
    const verb = this.envelope.type === "request" ? "ASK" : "TELL";
    return { ...what, sequence: header.sequence, correlation: header.correlation, qos, verb, flags: 0 };
  }

  /** Gives the agent's refusal, if it would not send the response. */
  respond(payload: JsonObject): Promise<Refusal | undefined> {
    return this.#writeToSender({ type: "response", in_reply_to: this.envelope.nonce, payload });
  }

  /** For a message that has had no answer, and will not be sent again. `reason` is for one that never left. */
  unanswered(reason: string): Miss {
    if (!this.#parts.headers.find(this.#id)) return undelivered({ code: "ERR_TIMEOUT", message: reason });
    const message = "The device did not answer, so it may have been asleep or out of reach. Nothing is sent again.";
    return { outcome: "unconfirmed", code: "ERR_TIMEOUT", message };
  }

  /** Sends a TELL, and says what kept the device from taking it, if anything did. */
  async tell(compose: () => MuacpMessage | undefined): Promise<Miss | undefined> {
    const answer = await this.connection.conversations.send(compose);
    if (!answer) return this.unanswered("It was not sent.");
    const fault = faultIn(answer);
    return fault && undelivered(fault);
  }

  async bounce(miss: Miss): Promise<void> {
    const mayHaveArrived = miss.outcome === "unconfirmed";
    const payload = bouncePayload(this.envelope.nonce, this.#parts.account.address, miss, mayHaveArrived);
    await this.#writeToSender({ payload });
  }

  /** Under a nonce that is the same each time, so that a repeated delivery cannot answer twice. */
  async #writeToSender(fields: JsonObject): Promise<Refusal | undefined> {
    const { account, agent } = this.#parts;
    const { connection, envelope } = this;
    const nonce = toBase64Url(
      sha256(utf8(`${account.record.createdAt} ${this.#id} ${envelope.nonce}`)).subarray(0, 18),
    );
    while (connection.isOpen) {
      try {
        await agent.submit([{ to: envelope.from.text, nonce, ...fields }]);
        return undefined;
      } catch (error) {
        if (!(error instanceof Refusal) || LOCKED_OUT.includes(error.code)) throw error;
        if (!defers(error.problem)) {
          log("info", "device_answer_refused", { device: account.address, cause: error.code });
          return error;
        }
        await scheduler.wait(Math.min(error.problem.retry_after ?? 1, 30) * SECOND);
      }
    }
    throw connection.closed.reason;
  }
}
