/** Changes our copy of a task, with the events that report it. Call these inside a transaction. */
import { type Content, contentFromPeer } from "../../../../src/acp/parts.ts";
import {
  isTerminal,
  MAX_ERROR_LENGTH,
  statesLeadingTo,
  TASK_STATES,
  type TaskState,
} from "../../../../src/acp/task.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import { quote, Refusal } from "../../../../src/errors.ts";
import { toIso } from "../../../../src/time.ts";
import type { Uses } from "../parts.ts";
import { MAX_TASKS, type Party, type Task } from "./tasks.ts";

export interface Change {
  artifact?: Content | undefined;
  error?: string | undefined;
  cancelAt?: number;
}

export function requireTask(node: Uses<"tasks">, id: string): Task {
  const task = node.tasks.get(id);
  if (!task) throw new Refusal("NOT_FOUND", `There is no task ${quote(id)}.`);
  return task;
}

export function requireTaskRoom(node: Uses<"db" | "tasks">): void {
  if (node.db.transaction(() => node.tasks.hasRoom())) return;
  throw new Refusal("STORAGE_FULL", `Open tasks fill the node's limit of ${MAX_TASKS} or 256 MiB. End some first.`);
}

function about({ id, labels: { context_id } }: Task): JsonObject {
  return { task_id: id, ...(context_id && { context_id }) };
}

export function openTask(
  node: Uses<"events" | "tasks">,
  fields: Pick<Task, "id" | "requester" | "party" | "labels">,
  input: Content,
): Task {
  const now = Date.now();
  const task: Task = { ...fields, status: "submitted", createdAt: now, updatedAt: now, afterSeq: node.events.lastSeq };
  node.tasks.put(task);
  node.tasks.addContent(task.id, input);
  node.events.add("status", { ...about(task), state: "submitted" });
  return task;
}

/** ACP §8.3: an artifact comes after `working`, and before the state that ends or interrupts the work. */
export function advance(
  node: Uses<"alarm" | "events" | "tasks">,
  before: Task,
  states: TaskState[],
  change: Change = {},
): Task {
  const { artifact, error, cancelAt = before.cancelAt } = change;
  const status = states.at(-1) ?? before.status;
  const labels = { ...before.labels, ...(status === "failed" && { error: error ?? "The task failed." }) };
  const task = {
    ...before,
    status,
    labels,
    updatedAt: Date.now(),
    cancelAt: isTerminal(status) ? undefined : cancelAt,
  };
  const report = (state: TaskState): void =>
    node.events.add("status", { ...about(task), state, ...(state === "failed" && { error: labels.error ?? null }) });
  states.filter((state) => state === "working").forEach(report);
  if (artifact) {
    node.tasks.addContent(task.id, artifact);
    node.events.add("artifact", { ...about(task), artifact });
  }
  states.filter((state) => state !== "working").forEach(report);
  node.tasks.put(task);
  node.alarm.wakeBy(task.cancelAt);
  return task;
}

export function isParty({ party }: Task, { key, member }: Party): boolean {
  return party?.key === key && (party.member === undefined || party.member === member);
}

/** Applies a `task.updated` frame. One from a third party, or one that no legal steps lead to, changes nothing. */
export function applyUpdate(
  node: Uses<"alarm" | "events" | "tasks">,
  from: Party,
  { task_id, status, state, artifact, error }: JsonObject,
): void {
  const task = typeof task_id === "string" ? node.tasks.get(task_id) : undefined;
  const reported = TASK_STATES.find((known) => known === (status ?? state ?? "working"));
  const states = task && reported && isParty(task, from) && statesLeadingTo(task.status, reported);
  if (!task || !states) return;
  const why = typeof error === "string" || !error ? error : JSON.stringify(error);
  // A result that we asked for is always kept.
  const kept = artifact && (task.requester || node.tasks.hasBytesFor(from.key));
  advance(node, { ...task, party: from }, states, {
    artifact: kept ? contentFromPeer(artifact) : undefined,
    error: why ? String(why).slice(0, MAX_ERROR_LENGTH).toWellFormed() : undefined,
    cancelAt: task.cancelAt ?? (reported === "cancelling" ? Date.now() : undefined),
  });
}

/** @param every Whether to give all its artifacts, beside the last. */
export function taskView(node: Uses<"tasks">, task: Task, every = true): JsonObject {
  const [input = null, ...artifacts] = node.tasks.contentOf(task.id, every);
  const artifact = artifacts.at(-1);
  return {
    id: task.id,
    task_id: task.id,
    status: task.status,
    created_at: toIso(task.createdAt),
    updated_at: toIso(task.updatedAt),
    ...task.labels,
    ...(task.party && { peer_id: task.party.peerId }),
    from_peer: !task.requester,
    input,
    ...(artifact && { artifact }),
    ...(every && { artifacts }),
  };
}
