/**
 * Which queued mail may have arrived without our knowing. Its bounce must say so, or its sender would send it anew
 * and the recipient act on it twice.
 *
 * An object can be lost in the middle of a round, and noting every round beforehand would cost a row for each message.
 * So only a lane with holds does that. A lane with none never sleeps on its mail: if it has any when the object
 * wakes, its first round is in doubt.
 */
import { MAX_BATCH_ITEMS } from "../../../src/atp/envelope.ts";
import type { Outcome } from "../../../src/atp/transfer-answer.ts";
import type { AgentState } from "../state.ts";
import type { Attempted, Round } from "./transport/attempt.ts";

/** Given before a message comes near a mailbox. Any other 5xx may be a gateway's, or follow the commit. */
const NOT_STORED = ["ATS_TEMPORARY_FAILURE", "ATK_TEMPORARY_FAILURE", "EARLIER_MESSAGE_DEFERRED"];

function isInconclusive(outcome: Outcome): boolean {
  return (
    outcome.kind === "deferred" && (outcome.failure.status ?? 0) >= 500 && !NOT_STORED.includes(outcome.failure.error)
  );
}

export function leavesDoubt({ entry, outcomes, answerLost = false }: Attempted): boolean {
  return entry.inDoubt || answerLost || outcomes.some(isInconclusive);
}

/** Settling the round takes the note back from each entry that got a clear answer. */
export function noteRound({ holds, outbox }: AgentState, round: Round): void {
  if (holds.inLane(round[0].lane)) outbox.putInDoubt(round);
}

export function doubtInterruptedRounds({ holds, outbox }: AgentState): void {
  for (let lane = outbox.laneAfter(""); lane; lane = outbox.laneAfter(lane)) {
    if (!holds.inLane(lane)) outbox.putInDoubt(outbox.firstEntries(lane, MAX_BATCH_ITEMS));
  }
}
