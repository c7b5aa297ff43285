/** Takes the agents' usage reports, shows them to the tenant, and keeps the Directory's totals current. */
import { log } from "../../../src/provider/log.ts";
import type { Period, Usage } from "../../../src/provider/operations.ts";
import { partyName } from "../../../src/provider/parties.ts";
import {
  type RefusedMail,
  refusalsIn,
  type Tally,
  trafficIn,
  type UsageReport,
  type UsageSummary,
} from "../../../src/provider/usage.ts";
import { DAY, HOUR, SECOND, toIso } from "../../../src/time.ts";
import { directoryOf } from "../../env.ts";
import type { AlarmJob } from "../../storage/alarm.ts";
import { Document } from "../../storage/document.ts";
import { limitsOf } from "../claim/claim.ts";
import type { Core } from "../core.ts";
import type { Feature } from "../feature.ts";
import { BUCKET, UsageTable } from "./table.ts";

type Parts = Pick<Core, "env" | "db" | "alarm" | "claim" | "reservations" | "agents">;

const REFUSALS_KEPT = 200;
const SHARES_SHOWN = 20;
const FORWARD_INTERVAL = 30 * SECOND;
const STEPS: Record<Period, { step: number; count: number }> = {
  hour: { step: BUCKET, count: 12 },
  day: { step: HOUR, count: 24 },
  week: { step: 6 * HOUR, count: 28 },
  month: { step: DAY, count: 30 },
};

export class UsageMeter implements Feature {
  readonly #parts: Parts;
  readonly #table: UsageTable;
  /** The `refused` table: the last messages that were turned away. */
  readonly #refused: Document<RefusedMail[]>;
  #forwarded = { at: 0, json: "" };

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#table = new UsageTable(parts.db);
    this.#refused = new Document(parts.db, "refused");
  }

  alarmJobs(): AlarmJob[] {
    return [() => this.#forwardToDirectory()];
  }

  onAgentsChanged(): void {
    this.#scheduleForwarding();
  }

  record({ counts, refused, queue }: UsageReport): void {
    const { db, claim, agents } = this.#parts;
    db.transaction(() => {
      if (queue) agents.setQueued(queue.agent, queue.messages);
      if (refused.length > 0) this.#refused.set([...(this.#refused.get() ?? []), ...refused].slice(-REFUSALS_KEPT));
      this.#table.add(counts, Date.now());
    });
    for (const [error, count] of Object.entries(refusalsIn(counts))) {
      const last = refused.findLast((mail) => mail.error === error);
      log("info", "refused", { domain: claim.current.domain, error, count, from: last?.from, nonce: last?.nonce });
    }
    this.#scheduleForwarding();
  }

  /** How many messages have ever been refused, by error code. */
  refusalTotals(): Tally {
    return refusalsIn(this.#table.totals());
  }

  refusalsOf(nonce: string): RefusedMail[] {
    return (this.#refused.get() ?? []).filter((mail) => mail.nonce === nonce);
  }

  view(period: Period): Usage {
    const { claim, reservations, agents } = this.#parts;
    const limits = limitsOf(claim.current);
    const { step, count } = STEPS[period];
    const first = (Math.floor(Date.now() / step) - count + 1) * step;
    const starts = Array.from({ length: count }, (_, index) => first + index * step);
    const whole = this.#table.between(first, first + count * step);
    return {
      domain: claim.current.domain,
      period,
      step_seconds: step / SECOND,
      series: starts.map((start) => ({ at: toIso(start), ...trafficIn(this.#table.between(start, start + step)) })),
      totals: trafficIn(whole),
      refusals: refusalsIn(whole),
      queued: agents.queued,
      quotas: [
        { name: "agents", used: agents.size, limit: limits.agents },
        { name: "storage_bytes", used: reservations.bytes, limit: limits.storage_bytes },
      ],
      shares: [...reservations.byParty.byKey]
        .sort(([, one], [, other]) => other.bytes - one.bytes)
        .slice(0, SHARES_SHOWN)
        .map(([party, { bytes }]) => ({ party: partyName(party, claim.current.domain), bytes })),
    };
  }

  #scheduleForwarding(): void {
    this.#parts.alarm.wakeBy(Math.max(Date.now() + SECOND, this.#forwarded.at + FORWARD_INTERVAL));
  }

  /** The Directory's copy is what spares /metrics a call to every tenant. */
  async #forwardToDirectory(): Promise<number | undefined> {
    const { env, claim, reservations, agents } = this.#parts;
    const held = { agents: agents.size, storage_bytes: reservations.bytes, queued: agents.queued };
    const summary: UsageSummary = { ...held, counts: this.#table.totals() };
    const json = JSON.stringify(summary);
    if (json === this.#forwarded.json) return undefined;
    const dueAt = this.#forwarded.at + FORWARD_INTERVAL;
    if (dueAt > Date.now()) return dueAt;
    await directoryOf(env).putUsage(claim.current.domain, claim.current.id, summary);
    this.#forwarded = { at: Date.now(), json };
    return undefined;
  }
}
