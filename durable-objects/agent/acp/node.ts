import { badUrl } from "../../../src/acp/node-secret.ts";
import { earliest, SECOND } from "../../../src/time.ts";
import { Turns } from "../../../src/turns.ts";
import type { AcpCall, NodeCredential } from "../../rpc/acp-node.ts";
import { reply } from "../../rpc/call.ts";
import type { AgentState } from "../state.ts";
import { ingest, isBehind } from "./ingesting.ts";
import { adopt, type NodeSecrets } from "./moving.ts";
import { OPERATIONS } from "./operations.ts";
import { withdraw } from "./provisioning.ts";
import { NodeState } from "./state.ts";
import { finishCancellations } from "./tasking.ts";

export type { AcpCall };

/** The alarm takes over this long after mail has come, should the object be lost or a forward be refused for the moment. */
const CATCH_UP_WITHIN = 5 * SECOND;
/** Taking mail in need wait for nothing, so only a new event renews the CPU time and lets other requests in. */
const PAGES_PER_EVENT = 10;

/** An agent's hosted ACP node. */
export class AcpNode {
  readonly #node: NodeState;
  readonly #turns = new Turns();
  #catchingUp = false;

  constructor(state: AgentState) {
    this.#node = new NodeState(state);
  }

  /** Signing and sending yield between a check and its write, so work takes turns. Streams hear of what it adds. */
  #inTurn<Value>(work: () => Promise<Value>): Promise<Value> {
    const { events, agent } = this.#node;
    return this.#turns.take(async () => {
      const before = events.lastSeq;
      try {
        return await work();
      } finally {
        if (events.lastSeq !== before) agent.watchers.announce(agent.mailbox.lastId);
      }
    });
  }

  async #admit(credential: NodeCredential): Promise<void> {
    const node = this.#node;
    if (credential.kind !== "url") return node.agent.gate.admit(credential);
    if (!node.exists || !node.settings.urls.some(({ hash }) => hash === credential.hash)) throw badUrl();
    return node.agent.gate.admit({ kind: "vouched" });
  }

  /** The Agent's `acp` entry point. */
  async call({ operation, credential, args }: AcpCall): Promise<unknown> {
    const node = this.#node;
    // Without a turn, or two nodes that connect to each other at once would each wait for the other.
    if (operation === "exists") return node.exists;
    await this.#admit(credential);
    const run = OPERATIONS[operation] as (node: NodeState, ...args: unknown[]) => unknown;
    const value = await this.#inTurn(async () => {
      await reply(() => ingest(node));
      return run(node, ...args);
    });
    if (operation === "addUrl") this.onMail();
    return value;
  }

  async #catchUp(): Promise<void> {
    if (this.#catchingUp) return;
    this.#catchingUp = true;
    try {
      for (let pages = 0; isBehind(this.#node); pages++) {
        if (pages === PAGES_PER_EVENT) return this.#node.agent.alarm.wakeBy(Date.now());
        await this.#inTurn(() => ingest(this.#node));
      }
    } finally {
      this.#catchingUp = false;
    }
  }

  /** Called when the mailbox has grown, with no await since the write. */
  onMail(): void {
    if (!isBehind(this.#node)) return;
    this.#node.agent.alarm.wakeBy(Date.now() + CATCH_UP_WITHIN);
    void reply(() => this.#catchUp());
  }

  /** The alarm's job. Gives the time at which it is next due. */
  async onAlarm(): Promise<number | undefined> {
    const node = this.#node;
    if (!node.exists) return undefined;
    await reply(() => this.#catchUp());
    const nextCancellation = await this.#inTurn(() => finishCancellations(node));
    return earliest([nextCancellation, isBehind(node) ? Date.now() + CATCH_UP_WITHIN : undefined]);
  }

  /** Whether a lost alarm must be set again. */
  hasWork(): boolean {
    return this.#node.exists && (isBehind(this.#node) || this.#node.tasks.cancelling(1).length > 0);
  }

  get exists(): boolean {
    return this.#node.exists;
  }

  async secrets(): Promise<NodeSecrets> {
    return this.#node.exists ? this.#node.keys.secrets() : {};
  }

  adopt(secrets: NodeSecrets): Promise<void> {
    return adopt(this.#node, secrets);
  }

  /** Called before the agent is deleted. Its tables go with it, and this removes it from rooms and lists. */
  withdraw(): Promise<void> {
    return withdraw(this.#node);
  }
}
