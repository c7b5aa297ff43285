/** One connection's cursor over the agent's mailbox. A message is acknowledged only when the device is done with it. */
import type { JsonObject } from "../../../src/atp/json.ts";
import { jsonOf } from "../../../src/atp/mail.ts";
import type { StoredMessage } from "../../../src/atp/stored-message.ts";
import type { AgentClient } from "../account/agent-client.ts";
import type { Connection } from "../connection/connection.ts";
import type { Dispatcher } from "./dispatch.ts";
import type { Misses } from "./misses.ts";
import type { SentHeaders } from "./sent-headers.ts";

/** It reads ahead this far, so that a response to the device need not wait for the mail before it. */
const WINDOW = { messages: 256, bytes: 4 * 1024 * 1024 };
const PAGE = 64;

interface Parts {
  agent: AgentClient;
  headers: SentHeaders;
  misses: Misses;
  dispatcher: Dispatcher;
}

export class MailboxReader {
  readonly #connection: Connection;
  readonly #parts: Parts;
  /** The size of each message that is read and not yet settled, in the order of their ids. */
  readonly #unsettled = new Map<number, number>();
  #cursor: number | undefined;
  #announced = 0;
  #acknowledged = 0;
  #mustRead = false;
  #reading = false;
  #acknowledging = false;

  constructor(connection: Connection, parts: Parts) {
    this.#connection = connection;
    this.#parts = parts;
  }

  /** The Worker has heard from the agent. Even with no new mail that calls for a read, which fails if it is suspended. */
  onMailboxChanged(lastId: number): void {
    this.#announced = lastId;
    this.#mustRead = true;
    this.#connection.closeOnFailure(this.#read());
  }

  get #hasRoom(): boolean {
    const bytes = [...this.#unsettled.values()].reduce((sum, size) => sum + size, 0);
    return this.#unsettled.size < WINDOW.messages && bytes < WINDOW.bytes;
  }

  async #read(): Promise<void> {
    if (this.#reading) return;
    this.#reading = true;
    const connection = this.#connection;
    try {
      while (connection.isOpen && this.#hasRoom && (this.#mustRead || (this.#cursor ?? 0) < this.#announced)) {
        this.#mustRead = false;
        const page = await this.#parts.agent.read(this.#cursor, PAGE);
        if (!connection.isOpen) return;
        this.#cursor = page.lastId;
        for (const { id, body } of page.messages) {
          this.#unsettled.set(id, typeof body === "string" ? body.length : body.byteLength);
        }
        for (const stored of page.messages) connection.closeOnFailure(this.#deliver(stored));
      }
    } finally {
      this.#reading = false;
    }
  }

  get #settledThrough(): number {
    const [first] = this.#unsettled.keys();
    return first === undefined ? (this.#cursor ?? 0) : first - 1;
  }

  async #deliver({ id, body }: StoredMessage): Promise<void> {
    const { headers, misses, dispatcher } = this.#parts;
    if (!headers.find(id)?.settled) {
      const miss = await dispatcher.dispatch(this.#connection, id, JSON.parse(jsonOf(body)) as JsonObject);
      if (miss) misses.add(id, miss);
    }
    this.#unsettled.delete(id);
    if (this.#settledThrough < id) headers.settle(id);
    await Promise.all([this.#acknowledge(), this.#read()]);
  }

  async #acknowledge(): Promise<void> {
    if (this.#acknowledging) return;
    this.#acknowledging = true;
    try {
      while (this.#acknowledged < this.#settledThrough) {
        const through = this.#settledThrough;
        await this.#parts.agent.acknowledge(through);
        this.#acknowledged = through;
        // A newer connection may have read these before the acknowledgement, and needs the rows to know them again.
        if (this.#connection.isOpen) this.#parts.headers.forgetThrough(through);
      }
    } finally {
      this.#acknowledging = false;
    }
  }
}
