/** Plans and applies one claim's records in a Cloudflare zone, and reports on each change. */
import type { Problem } from "../../src/errors.ts";
import { svcbName } from "../discovery.ts";
import type { DnsRecord } from "../resolver.ts";
import { type ApiAccess, ApiFailure } from "./cloudflare-api.ts";
import { findZone, readRecords, writeBatch } from "./cloudflare-zone.ts";
import { plan, type Step } from "./plan.ts";

export interface Publication {
  claim: string;
  /** Nothing outside this name's `_atp` tree is read or written. */
  domain: string;
  /** Where the search for the zone starts. */
  within: string;
  records: readonly DnsRecord[];
}

interface Change {
  action: Step["action"];
  name: string;
  type: string;
  value: string;
  /** `unknown` when the answer was lost. `none` when there is nothing to do. */
  status: "planned" | "applied" | "not_applied" | "unknown" | "none";
  detail?: string;
}

/** It has the fields of a Problem when an apply fell short. */
export type PublishReport = { zone: string; applied: boolean; changes: Change[] } & Partial<Problem>;

/** The limit of the free plan. */
const MAX_BATCH = 200;

function isWrite({ action }: Step): boolean {
  return action !== "keep" && action !== "conflict";
}

/** A name's changes stay together, so that it is never left between its old record and its new one. */
function inBatches(names: Step[][]): Step[][][] {
  const batches: Step[][][] = [];
  for (const steps of names) {
    const last = batches.at(-1);
    if (last && last.flat().length + steps.length <= MAX_BATCH) last.push(steps);
    else batches.push([steps]);
  }
  return batches;
}

type Outcomes = Map<Step, ApiFailure | "applied">;

async function outcomeOf(write: () => Promise<void>): Promise<ApiFailure | "applied"> {
  try {
    await write();
    return "applied";
  } catch (error) {
    if (error instanceof ApiFailure) return error;
    throw error;
  }
}

/** Steps that it leaves out were not tried. */
async function applySteps(steps: Step[], write: (steps: Step[]) => Promise<void>): Promise<Outcomes> {
  const outcomes: Outcomes = new Map();
  const queue = inBatches([...Map.groupBy(steps, ({ record }) => record.name).values()]);
  for (const names of queue) {
    const outcome = await outcomeOf(() => write(names.flat()));
    const hasBadRecord = outcome !== "applied" && outcome.status === 400;
    // One bad record fails its whole batch. Name by name, the rest get through and the culprit shows.
    if (hasBadRecord && names.length > 1) queue.push(...names.map((name) => [name]));
    else for (const step of names.flat()) outcomes.set(step, outcome);
    if (outcome !== "applied" && !hasBadRecord) break;
  }
  return outcomes;
}

function changeOf(step: Step, outcomes: Outcomes | undefined): Change {
  const { name, type, value } = step.record;
  const change = { action: step.action, name, type, value };
  if (step.action === "keep") return { ...change, status: "none" };
  if (step.action === "conflict") return { ...change, status: "not_applied", detail: step.detail };
  if (!outcomes) return { ...change, status: "planned" };
  const outcome = outcomes.get(step);
  if (outcome === "applied") return { ...change, status: outcome };
  if (!outcome) return { ...change, status: "not_applied", detail: "It was not tried, after the failure before it." };
  return { ...change, status: (outcome.status ?? 500) >= 500 ? "unknown" : "not_applied", detail: outcome.message };
}

/** Throws PUBLISH_FAILED if no plan can be made. What fails after that is in the report. */
export async function publish(access: ApiAccess, publication: Publication, apply: boolean): Promise<PublishReport> {
  const mark = `agentpost ${publication.claim}`;
  const zone = await findZone(access, publication.within);
  const steps = plan(publication.records, await readRecords(access, zone, svcbName(publication.domain), mark));
  const outcomes = apply
    ? await applySteps(steps.filter(isWrite), (some) => writeBatch(access, zone, some, mark))
    : undefined;
  const changes = steps.map((step) => changeOf(step, outcomes));
  const undone = changes.filter(({ status }) => status === "not_applied" || status === "unknown");
  if (!outcomes || undone.length === 0) return { zone: zone.name, applied: apply, changes };
  const failure = [...outcomes.values()].findLast((outcome) => outcome !== "applied");
  const done = changes.filter(({ status }) => status === "applied").length;
  const detail = `${done} of ${done + undone.length} changes were applied, and it is safe to publish again. ${failure?.message ?? `${undone[0]?.name}: ${undone[0]?.detail}`}`;
  return { ...failure?.problem, error: "PUBLISH_FAILED", detail, zone: zone.name, applied: false, changes };
}
