/** Acknowledges messages by id. One call is under way at a time, and takes all that were handled before it. */
import { messageOf } from "../../errors.ts";
import { ExpiringCache } from "../../expiring-cache.ts";
import { MAX_AT_ONCE } from "../../provider/lease-terms.ts";
import { AgentpostError, type OnError } from "../error.ts";
import type { Transport } from "../transport/transport.ts";
import { letOthersRun } from "../transport/yield.ts";
import { BRIEFLY, type MailboxRoutes } from "./routes.ts";

/** An answer that was already on its way may still hold these. */
const REMEMBERED = 10_000;

interface Parts {
  transport: Transport;
  routes: MailboxRoutes;
  report: OnError;
}

export class Acknowledger {
  readonly #parts: Parts;
  readonly #pending = new Set<number>();
  readonly #done = new ExpiringCache<number, true>(REMEMBERED);
  #underWay: Promise<unknown> | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  add(id: number): void {
    this.#pending.add(id);
    void this.flush();
  }

  isHandled(id: number): boolean {
    return this.#pending.has(id) || this.#done.get(id, 0) === true;
  }

  /** Never rejects. Gives the failure, if any, and keeps those ids for the next time. */
  flush(): Promise<unknown> {
    if (this.#pending.size > 0) this.#underWay ??= this.#catchUp();
    return this.#underWay ?? Promise.resolve();
  }

  /** For the end of a loop. */
  async flushOrReport(): Promise<void> {
    const failure = await this.flush();
    if (!failure) return;
    const detail = `Handled mail was not acknowledged, and will come again. ${messageOf(failure)}`;
    this.#parts.report(new AgentpostError("NOT_ACKNOWLEDGED", detail, { cause: failure }));
  }

  async #catchUp(): Promise<unknown> {
    const { transport, routes } = this.#parts;
    try {
      do {
        await letOthersRun();
        const ids = [...this.#pending].slice(0, MAX_AT_ONCE);
        await transport.retrying(() => routes.post("ack", { ids }, BRIEFLY), BRIEFLY);
        for (const id of ids) {
          this.#pending.delete(id);
          this.#done.set(id, true);
        }
      } while (this.#pending.size > 0);
      return undefined;
    } catch (error) {
      // The same ids would spoil every later call.
      if (error instanceof AgentpostError && error.status === 400) this.#pending.clear();
      return error;
    } finally {
      this.#underWay = undefined;
    }
  }
}
