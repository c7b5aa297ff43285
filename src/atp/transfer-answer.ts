/** The answer to a transfer: how we write it as the receiver, and how we read a peer's as the sender. */
import { ERROR_STATUS, isTemporary, type Problem } from "../errors.ts";
import { SECOND } from "../time.ts";
import { MAX_AGE } from "./envelope.ts";
import { isObject, type Json, type JsonObject } from "./json.ts";
import type { Summary } from "./mail.ts";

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

/** Reports on each recipient. The whole is a temporary error while any one of them is outstanding. */
export function answerFor(nonce: string, receptions: [address: string, Reception][]): TransferAnswer {
  const recipients = receptions.map(([address, problem]) =>
    problem ? { address, status: ERROR_STATUS[problem.error], ...problem } : { address, status: 202 },
  );
  const problems = receptions.flatMap(([, problem]) => problem ?? []);
  const outstanding = problems.find((problem) => isTemporary(ERROR_STATUS[problem.error]));
  const noneTaken = problems.length === receptions.length;
  const problem = outstanding ?? (noneTaken ? (problems.find(({ stored }) => stored) ?? problems[0]) : undefined);
  if (!problem) return { status: 202, body: { status: "accepted", nonce, recipients } };
  return { status: ERROR_STATUS[problem.error], body: { ...problem, nonce, recipients } };
}

/** Why a message was not delivered. `status` is the peer's HTTP status, when it answered. */
export type Failure = {
  error: string;
  detail: string;
  status?: number;
};

export type Outcome =
  | { kind: "delivered" | "unconfirmed" }
  | { kind: "refused"; failure: Failure }
  | { kind: "key-refused"; failure: Failure }
  /** `wholePeer` when nothing suggests that another recipient there would fare better. */
  | { kind: "deferred"; failure: Failure; wholePeer: boolean; retryAfter?: number | undefined };

export interface Circumstances {
  /** Whether an earlier attempt may have arrived without our hearing of it. */
  answerWasLost: boolean;
  /** The peer's Date header, in milliseconds. */
  peerTime?: number | undefined;
}

const MAX_REASON_LENGTH = 500;
/** The reference server's own limit on a timestamp's lead, less a margin for the header's one-second grain. */
const REFERENCE_LEAD = 58;

function text(value: Json | undefined): string | undefined {
  return typeof value === "string" ? value.slice(0, MAX_REASON_LENGTH).toWellFormed() : undefined;
}

function outcomeUnknown(status: number): Outcome {
  const detail =
    "Outcome unknown: the peer called this a replay, which can mean that it has the message, that the nonce was used before, or that its clock is wrong.";
  return { kind: "refused", failure: { error: "OUTCOME_UNKNOWN", detail, status } };
}

/** The reference says "Replay detected" for a stale timestamp too, and its nonces are not kept per sender. */
function readAmbiguousReplay(mail: Summary, { answerWasLost, peerTime }: Circumstances): Outcome {
  const age = (peerTime ?? Number.NaN) / SECOND - mail.timestamp;
  if (answerWasLost && age < MAX_AGE - 2 && age > -REFERENCE_LEAD) return { kind: "delivered" };
  return outcomeUnknown(400);
}

function failureIn({ status, body }: TransferAnswer): Failure {
  const detail = text(body.detail) ?? text(body.details) ?? text(body.error_message) ?? `The peer answered ${status}.`;
  return { error: text(body.error) ?? `HTTP_${status}`, detail, status };
}

function waitIn({ retry_after }: JsonObject): number | undefined {
  return typeof retry_after === "number" && retry_after > 0 ? retry_after : undefined;
}

function readStatus({ status, body }: TransferAnswer, mail: Summary, circumstances: Circumstances): Outcome {
  if (status >= 200 && status < 300) return { kind: "delivered" };
  const failure = failureIn({ status, body });
  const { error } = failure;
  if (status === 409 && body.stored === true) return { kind: "delivered" };
  // `stored` is our own addition. A peer that omits it may well have the message.
  if (status === 409 && body.stored === undefined && /replay/i.test(error)) return outcomeUnknown(status);
  if (status === 400 && error === "Replay detected") return readAmbiguousReplay(mail, circumstances);
  if (error === "DEADLINE_EXCEEDED") return { kind: "refused", failure };
  // We follow no redirect, so one is a fault in the peer's set-up that its operator may yet mend.
  if (isTemporary(status) || status < 400)
    return { kind: "deferred", failure, wholePeer: true, retryAfter: waitIn(body) };
  return { kind: /^ATK[_ ]|signature/i.test(error) ? "key-refused" : "refused", failure };
}

/** What a peer's answer means for one recipient. */
export function readAnswer(
  answer: TransferAnswer,
  recipient: string,
  mail: Summary,
  circumstances: Circumstances,
): Outcome {
  const reports = Array.isArray(answer.body.recipients) ? answer.body.recipients.filter(isObject) : [];
  const report = reports.find(({ address }) => address === recipient);
  if (report && typeof report.status === "number") {
    const outcome = readStatus({ status: report.status, body: report }, mail, circumstances);
    return outcome.kind === "deferred" ? { ...outcome, wholePeer: false } : outcome;
  }
  const outcome = readStatus(answer, mail, circumstances);
  // The reference accepts a message and ignores its cc.
  return outcome.kind === "delivered" && recipient !== mail.recipients[0] ? { kind: "unconfirmed" } : outcome;
}

export const BEHIND_A_DEFERRED_MESSAGE: Problem = {
  error: "EARLIER_MESSAGE_DEFERRED",
  detail: "An earlier message between the same two agents was deferred. Send both again, in order.",
};
