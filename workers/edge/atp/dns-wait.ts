/** Bounds how long a request waits for DNS, and how many do. An answer from the cache costs no timer and no charge. */
import type { Answer, RecordType, Resolver } from "../../../dns-records/resolver.ts";
import { outsideResolver } from "../../../durable-objects/network/resolver.ts";
import { SECOND } from "../../../src/time.ts";
import type { EdgeContext } from "../http/context.ts";
import { holdOf } from "../http/hold.ts";

/** From the start of the request. It leaves time to store what was verified, within the 20 s that we allow a peer. */
const DEADLINE = 15 * SECOND;
const SLOW_AFTER = SECOND;

/** For one request. */
export class DnsWait {
  readonly #c: EdgeContext;
  #slowAt: number | undefined;

  constructor(c: EdgeContext) {
    this.#c = c;
  }

  /** Outside DNS, for mail that claims to be from `domain`. Beside a DnsFailure it can throw the refusal for no room. */
  resolverFor(domain: string): Resolver {
    return {
      resolve: async (name, type) =>
        outsideResolver(this.#c.env).cached(name, type) ??
        holdOf(this.#c).whileAskingAbout(domain, () => this.#ask(name, type)),
    };
  }

  async #ask(name: string, type: RecordType): Promise<Answer> {
    const hold = holdOf(this.#c);
    const now = Date.now();
    this.#slowAt ??= now + SLOW_AFTER;
    const controller = new AbortController();
    let shed = false;
    const giveUp = (): void => controller.abort(new Error("the request has no more time for DNS"));
    const giveWay = (): void => {
      shed = !hold.mayBeSlow();
      if (shed) giveUp();
    };
    const timers = [after(hold.startedAt + DEADLINE - now, giveUp), after(this.#slowAt - now, giveWay)];
    try {
      return await outsideResolver(this.#c.env).resolve(name, type, controller.signal);
    } catch (error) {
      throw shed ? hold.noRoom() : error;
    } finally {
      for (const timer of timers) clearTimeout(timer);
    }
  }
}

/** What is already due happens at once, so that no question is sent only to be abandoned. */
function after(delay: number, action: () => void): ReturnType<typeof setTimeout> | null {
  if (delay > 0) return setTimeout(action, delay);
  action();
  return null;
}
