/** What one round of a lane came to. */
import type { Outcome } from "../../../../src/atp/outcome.ts";
import { ERROR_STATUS, isTemporary, type Problem } from "../../../../src/errors.ts";
import type { Queued } from "../queue.ts";

export type Round = [Queued, ...Queued[]];

/** One try at delivering one entry. */
export interface Attempt {
  entry: Queued;
  /** One for each of `entry.pending`. */
  outcomes: Outcome[];
  local?: boolean;
  /** The request went out and no answer came. */
  answerLost?: boolean;
}

export function allOf(entry: Queued, outcome: Outcome): Attempt {
  return { entry, outcomes: entry.pending.map(() => outcome) };
}

/** A failure on our side of the exchange. */
export function failed(entry: Queued, { error, detail }: Problem): Attempt {
  const failure = { error, detail };
  const temporary = isTemporary(ERROR_STATUS[error]);
  return allOf(entry, temporary ? { kind: "deferred", failure, wholePeer: true } : { kind: "refused", failure });
}

export function peerIsDown(attempts: Attempt[]): boolean {
  return attempts.every(({ outcomes }) =>
    outcomes.every((outcome) => outcome.kind === "deferred" && outcome.wholePeer),
  );
}
