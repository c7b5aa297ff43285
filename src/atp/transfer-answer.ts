/** The answer to a transfer, as we write it. outcome.ts reads a peer's. */
import { ERROR_STATUS, isTemporary, type Problem } from "../errors.ts";
import type { JsonObject } from "./json.ts";

/**
 * Narrows a transfer to the recipients that it lists, by domain or by address, as RCPT TO does in SMTP. Without it,
 * a copy meant for one recipient could reach another ahead of earlier mail. Advertised as capability `scope`.
 */
export const SCOPE_HEADER = "ATP-Recipients";

export interface TransferAnswer {
  status: number;
  body: JsonObject;
}

/** What became of a message for one recipient: null if it is stored. */
export type Reception = Problem | null;

export function answerWithProblem(problem: Problem): TransferAnswer {
  return { status: ERROR_STATUS[problem.error], body: { ...problem } };
}

/** The body of the 202 for a submit. @param bounced Why the message, being a repeat, will not be delivered. */
export function acceptance(nonce: string, bounced?: string): JsonObject {
  return bounced
    ? { status: "bounced", nonce, error: "ALREADY_BOUNCED", detail: bounced }
    : { status: "accepted", nonce };
}

/** Whether the recipient has the message, from now or from before. */
export function isTaken(reception: Reception): boolean {
  return reception === null || reception.stored === true;
}

/**
 * Reports on each recipient. A sender that knows only the draft reads just the status. So that is a temporary error
 * while any recipient is outstanding, and otherwise a refusal if the first recipient has refused.
 */
export function answerFor(nonce: string, receptions: [address: string, Reception][]): TransferAnswer {
  const recipients = receptions.map(([address, problem]) =>
    problem ? { address, status: ERROR_STATUS[problem.error], ...problem } : { address, status: 202 },
  );
  const problems = receptions.flatMap(([, problem]) => problem ?? []);
  const outstanding = problems.find((problem) => isTemporary(ERROR_STATUS[problem.error]));
  const first = receptions[0]?.[1] ?? null;
  const storedNow = problems.length < receptions.length;
  const problem = outstanding ?? (isTaken(first) && storedNow ? null : first);
  if (!problem) return { status: 202, body: { status: "accepted", nonce, recipients } };
  const takers = outstanding || isTaken(first) ? [] : receptions.filter(([, reception]) => isTaken(reception));
  const copies = takers.length > 0 ? ` The copy was stored for ${takers.map(([address]) => address).join(", ")}.` : "";
  return {
    status: ERROR_STATUS[problem.error],
    body: { ...problem, detail: problem.detail + copies, nonce, recipients },
  };
}

export const BEHIND_A_DEFERRED_MESSAGE: Problem = {
  error: "EARLIER_MESSAGE_DEFERRED",
  detail: "An earlier message between the same two agents was deferred. Send both again, in order.",
};
