/** Follows the unread mail in order. It leases nothing, so it makes no dead letters. */
import { describe } from "../account.ts";
import { AgentpostError, type OnError } from "../error.ts";
import type { Delivery } from "../message.ts";
import { onAbort } from "../transport/abort.ts";
import type { Link } from "../transport/link.ts";
import type { Abortable, Transport } from "../transport/transport.ts";
import type { Acknowledger } from "./acknowledger.ts";
import type { Claim, Claims } from "./claims.ts";
import { Condition } from "./condition.ts";
import type { OwnResponses } from "./own-responses.ts";
import { type MailboxRoutes, PAGE_SIZE } from "./routes.ts";

interface Parts {
  transport: Transport;
  link: Link;
  routes: MailboxRoutes;
  claims: Claims;
  acknowledger: Acknowledger;
  responses: OwnResponses;
  report: OnError;
  /** What any inbox loop of this client has been given, and has not acknowledged. */
  inHand: Set<number>;
}

/** One pass over the unread mail. When the client's loops change, what it passed over may be its own, and another begins. */
interface Pass {
  after: number | undefined;
  page: Delivery[];
  lastCount: number;
  ended: AbortController;
}

function newPass(): Pass {
  return { after: undefined, page: [], lastCount: 0, ended: new AbortController() };
}

export class InboxReader {
  readonly #parts: Parts;
  readonly #signal: AbortSignal | undefined;
  readonly #lastId: number;
  readonly #claim: Claim;
  readonly #changed = new Condition();
  readonly #given = new Set<number>();
  readonly #releases: (() => void)[];
  #pass = newPass();
  #hasConnected = false;

  private constructor(parts: Parts, lastId: number, signal: AbortSignal | undefined) {
    this.#parts = parts;
    this.#lastId = lastId;
    this.#signal = signal;
    this.#claim = parts.claims.add({ key: "inbox", takes: () => false }, () => this.#restart());
    this.#releases = [onAbort(signal, () => this.#restart()), ...(lastId === Infinity ? [parts.link.hold()] : [])];
  }

  /** @param follow With false, it ends after the mail that is there now. */
  static async open(parts: Parts, follow: boolean, { signal }: Abortable): Promise<InboxReader> {
    const lastId = follow ? Infinity : (await describe(parts.transport, { signal })).mailbox.last_id;
    return new InboxReader(parts, lastId, signal);
  }

  /** Nothing once the signal has aborted, or the last message has been given. */
  async next(): Promise<Delivery | undefined> {
    while (!this.#signal?.aborted) {
      const pass = this.#pass;
      const delivery = pass.page.shift();
      if ((delivery ? delivery.id - 1 : (pass.after ?? 0)) >= this.#lastId) return undefined;
      if (!delivery) await this.#read(pass);
      else if ((await this.#isForUs(delivery)) && pass === this.#pass) {
        for (const ids of [this.#given, this.#parts.inHand]) ids.add(delivery.id);
        return delivery;
      }
    }
    return undefined;
  }

  finish({ id }: Delivery): void {
    this.#parts.acknowledger.add(id);
    for (const ids of [this.#given, this.#parts.inHand]) ids.delete(id);
  }

  /** What it was given and has not finished stays unread. */
  async close(): Promise<void> {
    for (const id of this.#given) this.#parts.inHand.delete(id);
    this.#claim.end();
    await this.#parts.acknowledger.flushOrReport();
    for (const release of this.#releases) release();
  }

  #restart(): void {
    this.#pass.ended.abort();
    this.#pass = newPass();
    this.#changed.notifyAll();
  }

  async #isForUs(delivery: Delivery): Promise<boolean> {
    const { claims, responses, acknowledger, inHand } = this.#parts;
    if (inHand.has(delivery.id) || claims.isTaken(delivery.envelope)) return false;
    if (!(await responses.isHandled(delivery))) return true;
    if (!acknowledger.isHandled(delivery.id)) acknowledger.add(delivery.id);
    return false;
  }

  async #read(pass: Pass): Promise<void> {
    const { transport, link, routes, acknowledger, report } = this.#parts;
    const { signal } = pass.ended;
    if (!this.#claim.isActive()) return this.#changed.until(() => signal.aborted);
    const attempt = async (): ReturnType<MailboxRoutes["read"]> => {
      const waits = this.#hasConnected && this.#lastId === Infinity;
      if (waits) await link.ready(signal);
      return routes.read(pass.after, waits, { signal });
    };
    try {
      await routes.letMailGather(this.#lastId === Infinity ? pass.lastCount : 0, PAGE_SIZE, signal);
      const page = await transport.retrying(attempt, { signal, ...(this.#hasConnected && { retryFor: Infinity }) });
      if (page.missed > 0) report(new AgentpostError("MAIL_MISSED", `${page.missed} messages expired unread.`));
      Object.assign(pass, { after: page.lastId, page: page.deliveries, lastCount: page.deliveries.length });
      this.#hasConnected = true;
      void acknowledger.flush();
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  }
}
