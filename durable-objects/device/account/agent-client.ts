/** Calls to the device's Agent, which keeps its mailbox, its outbox and its subscribers. */
import { checkJson, type JsonObject } from "../../../src/atp/json.ts";
import { Refusal } from "../../../src/errors.ts";
import type { Agent } from "../../agent/agent.ts";
import { agentOf, type BridgeEnv } from "../../bridge-env.ts";
import { type Remote, unwrap } from "../../rpc/call.ts";
import type { Account } from "./account.ts";

/** OSCORE has shown who the device is. */
const AS_DEVICE = { kind: "vouched" } as const;

interface Subscriber {
  id: number;
  address: string;
  /** The empty topic stands for all. */
  topics: string[];
  filter: JsonObject;
}

export class AgentClient {
  readonly #env: BridgeEnv;
  readonly #account: Account;

  constructor(env: BridgeEnv, account: Account) {
    this.#env = env;
    this.#account = account;
  }

  get #agent(): Remote<Agent> {
    return agentOf(this.#env, this.#account.record);
  }

  /** An agent that was deleted while the edge had no binding to the bridge may have a successor of the same name. */
  async checkIdentity(): Promise<void> {
    const { created_at } = await this.#agent.describe(AS_DEVICE);
    if (created_at !== this.#account.record.createdAt)
      throw new Refusal("UNAUTHORIZED", "The device has been removed.");
  }

  read(after: number | undefined, limit: number): ReturnType<Remote<Agent>["read"]> {
    return this.#agent.read(AS_DEVICE, after, limit);
  }

  acknowledge(through: number): Promise<unknown> {
    return this.#agent.acknowledge(AS_DEVICE, through);
  }

  async submit(drafts: JsonObject[]): Promise<void> {
    // The agent signs what it is given, and an envelope adds levels to a payload that was within the limit alone.
    const answers = await this.#agent.submit(
      AS_DEVICE,
      drafts.map((draft) => ({ draft: checkJson(draft) })),
    );
    for (const answer of answers) unwrap(answer);
  }

  async publish(topic: string, data: JsonObject, nonce: string): Promise<void> {
    await this.#agent.publish(AS_DEVICE, { event_type: topic, data, nonce });
  }

  async subscribers(): Promise<Subscriber[]> {
    const agent = this.#agent;
    const subscribers: Subscriber[] = [];
    let cursor: string | undefined;
    do {
      const page = await agent.subscriptions(AS_DEVICE, { cursor, limit: 1000 });
      for (const { id, subscriber, event_types, filter } of page.items) {
        const topics = event_types.length > 0 ? event_types : [""];
        subscribers.push({ id, address: subscriber, topics, filter });
      }
      cursor = page.next ?? undefined;
    } while (cursor);
    return subscribers;
  }

  async endSubscription(id: number, reason: string): Promise<void> {
    await this.#agent.endSubscription(AS_DEVICE, id, reason).catch((error: unknown) => {
      if (!(error instanceof Refusal) || error.code !== "NOT_FOUND") throw error;
    });
  }

  async endSubscriptionsTo(topic: string, reason: string): Promise<void> {
    for (const { id, topics } of await this.subscribers()) {
      if (topics.includes(topic)) await this.endSubscription(id, reason);
    }
  }
}
