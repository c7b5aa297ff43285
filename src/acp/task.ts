/** The task state machine (ACP §3). */
import { invalid } from "./errors.ts";

const NEXT = {
  submitted: ["working", "cancelling"],
  working: ["completed", "failed", "input_required", "cancelling"],
  input_required: ["working", "cancelling"],
  cancelling: ["canceled"],
  completed: [],
  failed: [],
  canceled: [],
} as const;

export type TaskState = keyof typeof NEXT;

export const TASK_STATES = Object.keys(NEXT) as TaskState[];

function allows(from: TaskState, to: TaskState): boolean {
  return (NEXT[from] as readonly TaskState[]).includes(to);
}

export function isTerminal(state: TaskState): boolean {
  return NEXT[state].length === 0;
}

/** Staying in a state is allowed until the task has ended, since that is how artifacts are added. */
export function checkTransition(from: TaskState, to: TaskState): void {
  if (isTerminal(from)) throw invalid(`The task is ${from}, and can no longer change.`);
  if (from === to || allows(from, to)) return;
  throw invalid(`A task cannot go from ${from} to ${to}. From ${from} it can go to ${NEXT[from].join(" or ")}.`);
}

/**
 * The states through which our copy goes when the other party reports one, or undefined if it cannot get there.
 * Nodes skip `working` and `cancelling` on the wire, but our events may not (ACP §8.3).
 */
export function statesLeadingTo(from: TaskState, to: TaskState): TaskState[] | undefined {
  if (isTerminal(from)) return undefined;
  if (from === to) return [];
  // The work ended before our cancellation arrived. The other copy can no longer change, so ours follows it.
  if (allows(from, to) || (from === "cancelling" && isTerminal(to))) return [to];
  const between = NEXT[from].find((state) => allows(state, to));
  return between && [between, to];
}

export const MAX_ERROR_LENGTH = 4000;
