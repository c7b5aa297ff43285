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
import type { Env } from "../../env.ts";
import { domainAt } from "../../env.ts";
import type { Alarm } from "../../storage/alarm.ts";
import type { Database } from "../../storage/database.ts";
import { Document } from "../../storage/document.ts";
import type { Account } from "../account/account.ts";
import type { UnreadSums } from "../inbox/unread.ts";
import type { RecordSums } from "./records.ts";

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

/** Sums that would take too long to work out from the tables when the object wakes. */
export interface Checkpoint {
  /** The last id in the mailbox that they cover. */
  through: number;
  records: RecordSums;
  unread?: UnreadSums | undefined;
}

interface Stored {
  checkpoint?: Checkpoint;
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

/** What is read off the tables, and needs no counter. */
export interface Gauges {
  received: number;
  queued: number;
}

interface Parts {
  env: Env;
  db: Database;
  alarm: Alarm;
  account: Account;
  gauges(): Gauges;
  checkpoint(): Checkpoint;
}

function growthOf(totals: Tally, before: Tally): Tally {
  const changes = Object.entries(totals).map(([name, count]) => [name, count - (before[name] ?? 0)] as const);
  return Object.fromEntries(changes.filter(([, change]) => change > 0));
}

export class Usage {
  readonly #parts: Parts;
  readonly #document: Document<Stored>;
  #unwritten: Tally = {};
  #refused: RefusedMail[] = [];
  #flushedAt = 0;
  #isCheckpointDue = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#document = new Document(parts.db, "counts");
  }

  get #stored(): Stored {
    return this.#document.get() ?? NOTHING;
  }

  get checkpoint(): Checkpoint {
    const { checkpoint, reported } = this.#stored;
    return checkpoint ?? { through: reported.totals.received ?? 0, records: [] };
  }

  /** A checkpoint goes with each write of the counters, and so costs no row of its own. */
  #save(stored: Stored): void {
    this.#document.set({ ...stored, checkpoint: this.#parts.checkpoint() });
    this.#isCheckpointDue = false;
  }

  saveSoon(): void {
    this.#isCheckpointDue = true;
    this.#parts.alarm.wakeBy(Date.now() + FLUSH_DELAY);
  }

  count(name: CountName): void {
    this.#unwritten[name] = (this.#unwritten[name] ?? 0) + 1;
    this.#parts.alarm.wakeBy(Date.now() + FLUSH_DELAY);
  }

  countRefused(mail: RefusedMail): void {
    this.count(refusalName(mail.error));
    this.#refused = [...this.#refused, mail].slice(-REFUSALS_PER_REPORT);
  }

  /** Arrivals need no count of their own, since the mailbox's last id is one. */
  onMail(): void {
    this.#parts.alarm.wakeBy(Math.max(Date.now() + FLUSH_DELAY, this.#stored.reported.at + REPORT_INTERVAL));
  }

  /** Imported mail is not traffic. */
  beginAt(received: number): void {
    this.#document.set({ ...NOTHING, reported: { ...NOTHING.reported, totals: { received } } });
  }

  totals(): Totals {
    return sumOf(this.#stored.totals, this.#unwritten);
  }

  /** Empties the counters in memory, and gives what should now be stored. Undefined if they held nothing. */
  #drain(now: number): Stored | undefined {
    if (Object.keys(this.#unwritten).length === 0) return undefined;
    const { totals, refused, reported } = this.#stored;
    const merged = {
      totals: sumOf(totals, this.#unwritten),
      refused: [...refused, ...this.#refused].slice(-REFUSALS_PER_REPORT),
      reported,
    };
    this.#unwritten = {};
    this.#refused = [];
    // Under steady traffic a distant alarm would only be moved nearer again, at the cost of a row.
    if (now - this.#flushedAt < 2 * FLUSH_DELAY) this.#parts.alarm.wakeBy(now + FLUSH_DELAY);
    this.#flushedAt = now;
    return merged;
  }

  /** An alarm job: writes the counters down, and reports them if a report is due. */
  async flush(): Promise<number | undefined> {
    const now = Date.now();
    const { received, queued } = this.#parts.gauges();
    const drained = this.#drain(now);
    const stored = drained ?? this.#stored;
    const present = { at: now, totals: { ...stored.totals, received }, queued };
    const growth = growthOf(present.totals, stored.reported.totals);
    const hasNews = Object.keys(growth).length > 0 || queued !== stored.reported.queued;
    const dueAt = stored.reported.at + REPORT_INTERVAL;
    if (hasNews && dueAt <= now) return this.#report(stored, present, growth);
    if (drained || this.#isCheckpointDue) this.#save(stored);
    return hasNews ? dueAt : undefined;
  }

  /** A report is marked as made before it is sent, so a crash can lose one but not repeat it. */
  async #report(stored: Stored, present: Stored["reported"], counts: Tally): Promise<undefined> {
    const { claim, name } = this.#parts.account.record;
    const report: UsageReport = { counts, refused: stored.refused, queue: { agent: name, messages: present.queued } };
    this.#save({ totals: stored.totals, refused: [], reported: present });
    try {
      await domainAt(this.#parts.env, claim).report(report);
    } catch (error) {
      this.#save(stored);
      throw error;
    }
  }
}
