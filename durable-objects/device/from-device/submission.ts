/** Gives the stored messages of the device to its agent. */
import { Refusal } from "../../../src/errors.ts";
import { SUCCESS } from "../../../src/muacp/message.ts";
import { Turns } from "../../../src/turns.ts";
import type { AgentClient } from "../account/agent-client.ts";
import type { Action } from "./actions.ts";
import type { Answers } from "./answers.ts";
import type { Receipts } from "./receipts.ts";

interface Parts {
  agent: AgentClient;
  receipts: Receipts;
  answers: Answers;
  onRefused(nonce: string, action: Action | undefined): void;
}

function perform(agent: AgentClient, action: Action): Promise<void> {
  if (action.kind === "mail") return agent.submit(action.drafts);
  if (action.kind === "event") return agent.publish(action.topic, action.data, action.nonce);
  return agent.endSubscriptionsTo(action.topic, "The device has stopped reporting this topic.");
}

export class Submission {
  readonly #parts: Parts;
  /** One at a time, so that messages reach the outbox in the order in which they came. */
  readonly #turns = new Turns();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Submits the pending messages up to this one. */
  submitThrough(id: number): Promise<void> {
    return this.#turns.take(() => this.#submitPending(id));
  }

  /** The alarm's job. */
  async resume(): Promise<undefined> {
    await this.submitThrough(Number.POSITIVE_INFINITY);
    return undefined;
  }

  /** A refused message is forgotten, so that its repeat is judged afresh. One whose fate is unknown is kept. */
  async #submitPending(through: number): Promise<void> {
    const { agent, receipts, answers, onRefused } = this.#parts;
    for (const receipt of receipts.pending().filter((row) => row.id <= through)) {
      const action = receipts.actionOf(receipt);
      try {
        if (action) await perform(agent, action);
        receipts.markSubmitted(receipt);
        if (receipt.deadline === null) answers.settle(receipt, SUCCESS);
      } catch (error) {
        if (!(error instanceof Refusal) || error.code === "UNAVAILABLE") throw error;
        receipts.remove(receipt);
        onRefused(receipt.nonce, action);
        receipt.refusal = error;
      }
    }
  }
}
