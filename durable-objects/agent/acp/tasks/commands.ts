/** What the agent does to its tasks. The other party is told first, so a refusal leaves both copies as they were. */
import { invalid } from "../../../../src/acp/errors.ts";
import { newId } from "../../../../src/acp/ids.ts";
import type { Content } from "../../../../src/acp/parts.ts";
import { checkTransition, type TaskState } from "../../../../src/acp/task.ts";
import type { JsonObject } from "../../../../src/atp/json.ts";
import { Refusal } from "../../../../src/errors.ts";
import { SECOND } from "../../../../src/time.ts";
import { reply, unwrap } from "../../../rpc/call.ts";
import { send } from "../messages/send.ts";
import { ignorePermanentFailure } from "../messages/transmitter.ts";
import type { Uses } from "../parts.ts";
import { connectedPeers } from "../peers/connections.ts";
import { roomIn } from "../peers/peer-key.ts";
import type { Task, TaskQuery } from "./tasks.ts";
import { advance, type Change, openTask, requireTask, requireTaskRoom, taskView } from "./transitions.ts";

/** How long `cancelling` waits for the other party, who may be offline or may never answer. */
const CANCEL_GRACE = 2 * SECOND;
const CANCELLATIONS_PER_ALARM = 100;
const PAGE_BYTES = 4 * 1024 * 1024;

export interface NewTask {
  id?: string | undefined;
  input: Content;
  labels: Task["labels"];
  peerId?: string | undefined;
  /** When it is not given, a task goes to the peer that is named, or to the only one. */
  delegate?: boolean | undefined;
}

export interface TaskUpdate extends Omit<Change, "cancelAt"> {
  status?: TaskState | undefined;
}

type Parts = Uses<"db" | "alarm" | "record" | "events" | "peers" | "seen" | "tasks" | "transmitter">;

/** A party whose room is gone has no copy left to keep in step. */
async function notifyParty(
  node: Uses<"transmitter">,
  { id, party }: Task,
  status: TaskState,
  { artifact, error }: Change = {},
): Promise<void> {
  const frame = { type: "task.updated", task_id: id, status, ...(artifact && { artifact }), ...(error && { error }) };
  const told = party && (await reply(() => node.transmitter.send(party.key, frame)));
  if (told && !("problem" in told && told.problem.error === "NOT_CONNECTED")) unwrap(told);
}

export async function createTask(node: Parts, task: NewTask): Promise<{ task: JsonObject; created: boolean }> {
  const { input, labels, peerId, delegate = peerId !== undefined || connectedPeers(node).length === 1 } = task;
  const repeated = labels.message_id === undefined ? undefined : node.seen.sent(labels.message_id)?.answer;
  if (repeated && (!repeated.task_id || repeated.task_id !== (task.id ?? repeated.task_id))) {
    throw invalid("That message_id has been used for another message. Use a new one, or leave it out.");
  }
  const id = task.id ?? repeated?.task_id ?? newId("task");
  const created = node.tasks.get(id) === undefined;
  if (created && delegate) {
    const { message_id: messageId, ...told } = labels;
    const fields = { role: "user", parts: input.parts, ...told };
    await send(node, { peerId, messageId, taskId: id, fields, opens: { labels, input } });
  } else if (created) {
    requireTaskRoom(node);
    node.db.transaction(() => openTask(node, { id, requester: true, labels }, input));
  }
  return { task: taskView(node, requireTask(node, id)), created };
}

export async function cancelTask(node: Parts, id: string): Promise<JsonObject> {
  const task = requireTask(node, id);
  if (task.status === "cancelling" || task.status === "canceled") return taskView(node, task);
  if (task.status === "completed" || task.status === "failed") {
    throw new Refusal("TASK_NOT_CANCELABLE", `The task is ${task.status}, and can no longer be cancelled.`);
  }
  await notifyParty(node, task, "cancelling");
  const cancelAt = Date.now() + (task.party ? CANCEL_GRACE : 0);
  return taskView(
    node,
    node.db.transaction(() => advance(node, task, ["cancelling"], { cancelAt })),
  );
}

export async function updateTask(node: Parts, id: string, update: TaskUpdate): Promise<JsonObject> {
  const task = requireTask(node, id);
  const { status = task.status === "submitted" ? "working" : task.status, ...change } = update;
  checkTransition(task.status, status);
  if (status === "cancelling") return cancelTask(node, id);
  if (status === "submitted" && change.artifact) throw invalid("A task has artifacts only once it is working.");
  if (status === task.status && !change.artifact) return taskView(node, task);
  await notifyParty(node, task, status, change);
  return taskView(
    node,
    node.db.transaction(() => advance(node, task, status === task.status ? [] : [status], change)),
  );
}

export async function continueTask(node: Parts, id: string, fields: JsonObject | undefined): Promise<JsonObject> {
  const task = requireTask(node, id);
  if (task.status !== "input_required")
    throw invalid(`The task is ${task.status}. Only input_required can be continued.`);
  // A requester's message resumes the task by itself, but not for the nodes that are found in rooms.
  if (!fields || !task.party || !task.requester || roomIn(task.party.key)) {
    if (fields && task.party) await send(node, { taskId: id, fields });
    await notifyParty(node, task, "working");
    node.db.transaction(() => {
      if (requireTask(node, id).status === "input_required") advance(node, task, ["working"]);
      if (fields && !task.party) node.events.add("message", { ...fields, message_id: newId("msg"), task_id: id });
    });
  } else await send(node, { taskId: id, fields });
  return taskView(node, requireTask(node, id));
}

/** The second phase of each cancellation that is due. Gives the time of the next. */
export async function finishCancellations(node: Parts): Promise<number | undefined> {
  for (const task of node.tasks.cancelling(CANCELLATIONS_PER_ALARM)) {
    if ((task.cancelAt ?? 0) > Date.now()) break;
    const told = await reply(() => ignorePermanentFailure(() => notifyParty(node, task, "canceled")));
    // A full lane to one peer delays that peer's task alone.
    const later = { cancelAt: Date.now() + 5 * CANCEL_GRACE };
    node.db.transaction(() => ("value" in told ? advance(node, task, ["canceled"]) : advance(node, task, [], later)));
  }
  return node.tasks.cancelling(1)[0]?.cancelAt;
}

export function listTasks(node: Uses<"tasks">, query: TaskQuery): JsonObject {
  const { tasks: found, total } = node.tasks.list(query);
  const tasks: JsonObject[] = [];
  let length = 0;
  for (const task of found.slice(0, query.limit)) {
    const view = taskView(node, task, false);
    tasks.push(view);
    length += JSON.stringify(view).length;
    if (length >= PAGE_BYTES) break;
  }
  const hasMore = found.length > tasks.length;
  return {
    tasks,
    count: tasks.length,
    total,
    has_more: hasMore,
    next_cursor: hasMore ? (tasks.at(-1)?.id ?? null) : null,
  };
}
