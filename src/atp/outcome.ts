/** What a peer's answer means for one recipient: delivered, refused for good, or deferred. */
import { isTemporary } from "../errors.ts";
import { SECOND } from "../time.ts";
import { MAX_AGE } from "./envelope.ts";
import type { Json, JsonObject } from "./json.ts";
import { isObject } from "./json.ts";
import type { Mail, Summary } from "./mail.ts";
import type { PeerAnswer } from "./peer-answer.ts";
import { isStatus } from "./peer-answer.ts";
import { whyTheReferenceCannotVerify } from "./reference.ts";
import type { PassingCause } from "./retry.ts";
import type { TransferAnswer } from "./transfer-answer.ts";

/** Why a message was not delivered. `status` is the peer's HTTP status, when it answered. */
export type Failure = {
  error: string;
  detail: string;
  status?: number;
};

export interface Deferral {
  kind: "deferred";
  failure: Failure;
  /** Nothing suggests that another recipient there would fare better. */
  wholePeer: boolean;
  /** Seconds. */
  retryAfter?: number | undefined;
  /** Set for a refusal that may pass, and that is final once it has lasted as long as `PATIENCE` says. */
  cause?: PassingCause;
  /** The peer says that it turned this attempt away before storing anything. */
  notStored?: true;
}

export type Outcome = { kind: "delivered" | "unconfirmed" } | { kind: "refused"; failure: Failure } | Deferral;

export interface Circumstances {
  /** Whether an earlier attempt may have arrived without our hearing of it. */
  answerWasLost: boolean;
  /** The peer's Date header, in milliseconds. */
  peerTime?: number | undefined;
}

/** A gateway gives these when it may have passed the request on. */
const GATEWAY_STATUSES = [502, 504, 520, 524];
const RANDOM_NONCE = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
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

function passing(cause: Exclude<PassingCause, "foreign">, failure: Failure): Deferral {
  return { kind: "deferred", failure, wholePeer: cause === "hosting", cause };
}

/** The reference says "Replay detected" for a timestamp outside its window too, and keeps no nonce per sender. */
function readAmbiguousReplay(mail: Summary, { answerWasLost, peerTime }: Circumstances): Outcome {
  if (peerTime === undefined) return outcomeUnknown(400);
  const age = peerTime / SECOND - mail.timestamp;
  if (age < MAX_AGE - 2 && age > -REFERENCE_LEAD) return answerWasLost ? { kind: "delivered" } : outcomeUnknown(400);
  const detail = `The peer called this a replay. By its clock the timestamp is ${Math.abs(Math.round(age))} s off.`;
  return passing("clock", { error: age > 0 ? "TIMESTAMP_EXPIRED" : "TIMESTAMP_IN_FUTURE", detail, status: 400 });
}

function failureIn({ status, body }: TransferAnswer): Failure {
  const detail = text(body.detail) ?? text(body.details) ?? text(body.error_message) ?? `The peer answered ${status}.`;
  return { error: text(body.error) ?? `HTTP_${status}`, detail, status };
}

function waitIn({ retry_after }: JsonObject): number | undefined {
  return typeof retry_after === "number" && retry_after > 0 ? retry_after : undefined;
}

/** A gateway's 5xx or 429 is an outage like any other. The rest may also be a wrong host, so it gets less time. */
function readForeign({ status, body, foreign }: PeerAnswer): Deferral {
  const detail = `The server answered ${status} with ${foreign}, which is not an ATP answer.`;
  const givesReason = isTemporary(status) && typeof body.error === "string";
  const failure = givesReason ? failureIn({ status, body }) : { error: `HTTP_${status}`, detail, status };
  return {
    kind: "deferred",
    failure,
    wholePeer: true,
    retryAfter: waitIn(body),
    ...(!isTemporary(status) && { cause: "foreign" }),
  };
}

function readRefusal(failure: Failure, body: JsonObject, mail: Mail): Outcome {
  const { error } = failure;
  // 550 5.7.29 is the reference's code for a key that it could not find, which says nothing yet of the message.
  const incurable =
    error === "ATK verification failed" && body.error_code !== "550 5.7.29" && whyTheReferenceCannotVerify(mail);
  if (incurable) return { kind: "refused", failure: { ...failure, detail: `${failure.detail} ${incurable}` } };
  if (/^AT[KS][_ ]|signature/i.test(error) && error !== "ATK_HEADERS_MISMATCH") return passing("key", failure);
  if (/timestamp|^(MESSAGE_)?EXPIRED$/i.test(error)) return passing("clock", failure);
  return error === "RELAY_DENIED" ? passing("hosting", failure) : { kind: "refused", failure };
}

function readStatus({ status, body }: TransferAnswer, mail: Mail, circumstances: Circumstances): Outcome {
  if (status >= 200 && status < 300) return { kind: "delivered" };
  const failure = failureIn({ status, body });
  const { error } = failure;
  if (status === 409 && body.stored === true) return { kind: "delivered" };
  // `stored` is our own addition. A peer that omits it may well have the message.
  if (status === 409 && body.stored === undefined && /replay/i.test(error)) return outcomeUnknown(status);
  if (status === 400 && error === "Replay detected") return readAmbiguousReplay(mail, circumstances);
  const cannotPass = error === "DEADLINE_EXCEEDED" ? mail.type === "request" : body.too_large === true;
  if (cannotPass) return { kind: "refused", failure };
  if (isTemporary(status) || status < 400) {
    const notStored = error === "UNAVAILABLE" && body.stored === false;
    return { kind: "deferred", failure, wholePeer: true, retryAfter: waitIn(body), ...(notStored && { notStored }) };
  }
  return readRefusal(failure, body, mail);
}

/**
 * Whether a later "Replay detected" may be taken for delivery, as after a lost answer. A gateway's answer may have
 * replaced the peer's. But more often nothing arrived, so the nonce must be one that no other sender can have used.
 */
export function mayHideAnswer({ status, foreign }: PeerAnswer, { nonce }: Summary): boolean {
  return foreign !== undefined && (status < 300 || GATEWAY_STATUSES.includes(status)) && RANDOM_NONCE.test(nonce);
}

export function readAnswer(answer: PeerAnswer, recipient: string, mail: Mail, circumstances: Circumstances): Outcome {
  if (answer.foreign !== undefined) return readForeign(answer);
  const reports = Array.isArray(answer.body.recipients) ? answer.body.recipients.filter(isObject) : [];
  const report = reports.find(({ address }) => address === recipient);
  if (report && isStatus(report.status)) {
    const outcome = readStatus({ status: report.status, body: report }, mail, circumstances);
    return outcome.kind === "deferred" ? { ...outcome, wholePeer: false } : outcome;
  }
  const outcome = readStatus(answer, mail, circumstances);
  // The reference accepts a message and ignores its cc.
  return outcome.kind === "delivered" && recipient !== mail.recipients[0] ? { kind: "unconfirmed" } : outcome;
}
