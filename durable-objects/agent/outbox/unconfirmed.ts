/**
 * Which queued mail may have arrived without our knowing. Its bounce must say so, or its sender would send it anew
 * and the recipient act on it twice.
 *
 * An object can be lost in the middle of a round, and noting every round beforehand would cost a row for each message.
 * So only a lane with a back-off does that. A lane with none never sleeps on its mail: if it has any when the object
 * wakes, its first round is unconfirmed.
 */
import { MAX_BATCH_ITEMS } from "../../../src/atp/envelope.ts";
import type { Outcome } from "../../../src/atp/outcome.ts";
import type { Backoffs } from "./backoff.ts";
import type { MailQueue } from "./queue.ts";
import type { Attempt, Round } from "./transport/attempt.ts";

/** Given before a message comes near a mailbox. Any other 5xx may be a gateway's, or follow the commit. */
const NOT_STORED = ["ATS_TEMPORARY_FAILURE", "ATK_TEMPORARY_FAILURE", "EARLIER_MESSAGE_DEFERRED"];

/** A deferral with a 2xx is a proxy's page, which may have replaced the peer's answer. */
function isInconclusive(outcome: Outcome): boolean {
  if (outcome.kind !== "deferred" || outcome.notStored || outcome.failure.status === undefined) return false;
  const { status, error } = outcome.failure;
  return status < 300 || (status >= 500 && !NOT_STORED.includes(error));
}

interface Parts {
  queue: MailQueue;
  backoffs: Backoffs;
}

export function mayHaveArrived({ entry, outcomes, answerLost = false }: Attempt): boolean {
  return entry.unconfirmed || answerLost || outcomes.some(isInconclusive);
}

/** Settling the round takes the mark back from each entry that got a clear answer. */
export function markBeforeRound({ queue, backoffs }: Parts, round: Round): void {
  if (backoffs.inLane(round[0].lane)) queue.markUnconfirmed(round);
}

export function markInterruptedRounds({ queue, backoffs }: Parts): void {
  for (let lane = queue.laneAfter(""); lane; lane = queue.laneAfter(lane)) {
    if (!backoffs.inLane(lane)) queue.markUnconfirmed(queue.firstEntries(lane, MAX_BATCH_ITEMS));
  }
}
