/** A response reaches `request` over HTTP and is in the mailbox too. This tells which copies need no second reader. */
import type { Envelope } from "../message.ts";
import type { Transport } from "../transport/transport.ts";
import { acknowledge, PAGE_SIZE, readPage } from "./routes.ts";

/** One that is forgotten shows up in the inbox, which is the safe way to be wrong. */
const REMEMBERED = 10_000;

function keyOf({ from, nonce }: Envelope): string {
  return `${from} ${nonce}`;
}

export class OwnResponses {
  readonly #transport: Transport;
  readonly #discardPrefix: string;
  readonly #returned = new Set<string>();
  /** By the nonce of a request under way: what to do once it has ended. */
  readonly #awaited = new Map<string, (() => void)[]>();
  #mayHaveMore = false;
  #acknowledging: Promise<void> | undefined;
  #blocked = false;

  /** @param discardPrefix Starts the nonce of each request whose response is of no use to a later run. */
  constructor(transport: Transport, discardPrefix: string) {
    this.#transport = transport;
    this.#discardPrefix = discardPrefix;
  }

  /** Runs a request, and notes its response as handled. */
  async track(nonce: string, ask: () => Promise<Envelope>): Promise<Envelope> {
    const waiting = this.#awaited.get(nonce) ?? [];
    this.#awaited.set(nonce, waiting);
    try {
      const response = await ask();
      this.#returned.add(keyOf(response));
      if (this.#returned.size > REMEMBERED) this.#returned.delete(this.#returned.values().next().value as string);
      this.#mayHaveMore = true;
      return response;
    } finally {
      this.#awaited.delete(nonce);
      for (const resume of waiting.splice(0)) resume();
    }
  }

  isHandled(envelope: Envelope): boolean {
    if (envelope.type !== "response") return false;
    return this.#returned.has(keyOf(envelope)) || envelope.in_reply_to?.startsWith(this.#discardPrefix) === true;
  }

  /** If a request is still waiting for this response, calls `resume` when it has ended, and gives true. */
  defer({ type, in_reply_to = "" }: Envelope, resume: () => void): boolean {
    const waiting = type === "response" ? this.#awaited.get(in_reply_to) : undefined;
    waiting?.push(resume);
    return waiting !== undefined;
  }

  /** For when nothing reads the mailbox: acknowledges the handled responses at its head, up to any other mail. */
  acknowledge(): Promise<void> {
    this.#acknowledging ??= this.#acknowledgeHead()
      // They stay where they are until the next request.
      .catch(() => {})
      .finally(() => {
        this.#acknowledging = undefined;
      });
    return this.#acknowledging;
  }

  async #acknowledgeHead(): Promise<void> {
    while (this.#mayHaveMore) {
      this.#mayHaveMore = false;
      const limit = this.#blocked ? 1 : PAGE_SIZE;
      const { deliveries } = await readPage(this.#transport, { query: { limit }, retryFor: 0, patience: 10 });
      const other = deliveries.findIndex(({ envelope }) => !this.isHandled(envelope));
      const last = other < 0 ? deliveries.at(-1) : deliveries[other - 1];
      this.#blocked = other >= 0;
      if (last) await acknowledge(this.#transport, last.id);
      if (!this.#blocked && deliveries.length === limit) this.#mayHaveMore = true;
    }
  }
}
