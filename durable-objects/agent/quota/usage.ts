/**
 * Running totals. They are kept in memory and written by the alarm, so they cost no row for each message, and the
 * alarm reports them to the tenant's Domain, so no message waits for that.
 */
import {
  REFUSALS_PER_REPORT,
  type RefusedMail,
  refusalName,
  sumOf,
  type Tally,
  type UsageReport,
} from "../../../src/provider/usage.ts";
import { MINUTE, SECOND } from "../../../src/time.ts";
import { domainAt } from "../../env.ts";
import { Document } from "../../storage/document.ts";
import type { AgentState } from "../state.ts";

export type CountName =
  | "submitted"
  | "published"
  | "delivered_local"
  | "delivered_remote"
  | "deferred"
  | "bounced"
  | "ats_neutral"
  | "replays"
  | `refused:${string}`;
export type Totals = Partial<Record<CountName, number>>;

interface Stored {
  totals: Tally;
  /** Not yet reported. */
  refused: RefusedMail[];
  /** How things stood at the last report. */
  reported: { at: number; totals: Tally; queued: number };
}

const NOTHING: Stored = { totals: {}, refused: [], reported: { at: 0, totals: {}, queued: 0 } };
/** Sooner than an idle object is evicted. */
const FLUSH_DELAY = 5 * SECOND;
const REPORT_INTERVAL = MINUTE;

export class Counts {
  readonly #state: AgentState;
  readonly #document: Document<Stored>;
  #unwritten: Tally = {};
  #refused: RefusedMail[] = [];
  #flushedAt = 0;

  constructor(state: AgentState) {
    this.#state = state;
    this.#document = new Document(state.db, "counts");
  }

  get #stored(): Stored {
    return this.#document.get() ?? NOTHING;
  }

  add(name: CountName): void {
    this.#unwritten[name] = (this.#unwritten[name] ?? 0) + 1;
    this.#state.alarm.wakeBy(Date.now() + FLUSH_DELAY);
  }

  addRefused(mail: RefusedMail): void {
    this.add(refusalName(mail.error));
    this.#refused = [...this.#refused, mail].slice(-REFUSALS_PER_REPORT);
  }

  /** Arrivals need no count of their own, since the mailbox's last id is one. */
  onMail(): void {
    this.#state.alarm.wakeBy(Math.max(Date.now() + FLUSH_DELAY, this.#stored.reported.at + REPORT_INTERVAL));
  }

  /** Imported mail is not traffic. */
  beginAt(received: number): void {
    this.#document.set({ ...NOTHING, reported: { ...NOTHING.reported, totals: { received } } });
  }

  totals(): Totals {
    return sumOf(this.#stored.totals, this.#unwritten);
  }

  /** The alarm's job. A report is marked as made before it is sent, so a crash can lose one but not repeat it. */
  async flush(): Promise<number | undefined> {
    const { env, account, mailbox, outbox } = this.#state;
    const { totals: written, refused: earlier, reported } = this.#stored;
    const totals = sumOf(written, this.#unwritten);
    const refused = [...earlier, ...this.#refused].slice(-REFUSALS_PER_REPORT);
    const present = { at: Date.now(), totals: { ...totals, received: mailbox.lastId }, queued: outbox.total.messages };
    const growth = Object.entries(present.totals)
      .map(([name, count]) => [name, count - (reported.totals[name] ?? 0)] as const)
      .filter(([, count]) => count > 0);
    const hasNews = growth.length > 0 || present.queued !== reported.queued;
    const dueAt = reported.at + REPORT_INTERVAL;
    const counted = Object.keys(this.#unwritten).length > 0;
    const reporting = hasNews && dueAt <= present.at;
    if (reporting) this.#document.set({ totals, refused: [], reported: present });
    else if (counted) this.#document.set({ totals, refused, reported });
    this.#unwritten = {};
    this.#refused = [];
    // Under steady traffic a distant alarm would only be moved nearer again, at the cost of a row.
    if (counted && present.at - this.#flushedAt < 2 * FLUSH_DELAY) this.#state.alarm.wakeBy(present.at + FLUSH_DELAY);
    if (counted) this.#flushedAt = present.at;
    if (!reporting) return hasNews ? dueAt : undefined;
    const queue = { agent: account.name, messages: present.queued };
    const report: UsageReport = { counts: Object.fromEntries(growth), refused, queue };
    try {
      await domainAt(env, account.claim).report(report);
    } catch (error) {
      this.#document.set({ totals, refused, reported });
      throw error;
    }
    return undefined;
  }
}
