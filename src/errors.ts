/** Every error that the provider can answer with, and its HTTP status. The codes are a stable interface. */
export const ERROR_STATUS = {
  INVALID_JSON: 400,
  NESTING_TOO_DEEP: 400,
  INVALID_REQUEST: 400,
  INVALID_MESSAGE: 400,
  INVALID_ADDRESS: 400,
  INVALID_DOMAIN: 400,
  INVALID_CBOR: 400,
  INVALID_FILTER: 400,
  INVALID_FRAME: 400,
  INVALID_KEY: 400,
  INVALID_EXPORT: 400,
  AMBIGUOUS_PEER: 400,
  TIMESTAMP_EXPIRED: 400,
  TIMESTAMP_IN_FUTURE: 400,

  UNAUTHORIZED: 401,
  SIGNATURE_REQUIRED: 401,

  FORBIDDEN: 403,
  SENDER_MISMATCH: 403,
  SENDER_BLOCKED: 403,
  AGENT_SUSPENDED: 403,
  DOMAIN_SUSPENDED: 403,
  DOMAIN_NOT_ACTIVE: 403,
  RECIPIENT_SUSPENDED: 403,
  REGISTRATION_CLOSED: 403,
  NAME_RESERVED: 403,
  RELAY_DENIED: 403,
  UNKNOWN_ROOM: 403,
  ADDRESS_FORBIDDEN: 403,
  CLIENT_CERTIFICATE_REQUIRED: 403,
  UNSOLICITED_RESPONSE: 403,
  UNSOLICITED_EVENT: 403,
  SUBSCRIPTION_DENIED: 403,
  ATS_VALIDATION_FAILED: 403,
  ATS_RECORD_INVALID: 403,
  ATK_KEY_NOT_FOUND: 403,
  ATK_KEY_MISMATCH: 403,
  ATK_KEY_REVOKED: 403,
  ATK_KEY_EXPIRED: 403,
  ATK_RECORD_INVALID: 403,
  ATK_HEADERS_MISMATCH: 403,
  ATK_SIGNATURE_INVALID: 403,

  NOT_FOUND: 404,
  UNKNOWN_RECIPIENT: 404,
  NO_ATP_SERVICE: 404,
  METHOD_NOT_ALLOWED: 405,
  NO_REPLY: 408,

  ALREADY_EXISTS: 409,
  CONFLICT: 409,
  REPLAY_DETECTED: 409,
  NONCE_REUSED: 409,
  TASK_NOT_CANCELABLE: 409,

  MESSAGE_TOO_LARGE: 413,
  BATCH_TOO_LARGE: 413,
  BODY_TOO_LARGE: 413,
  UNSUPPORTED_MEDIA_TYPE: 415,

  RATE_LIMITED: 429,
  MAILBOX_FULL: 429,
  OUTBOX_FULL: 429,
  STORAGE_FULL: 429,
  ROOM_FULL: 429,
  TOO_MANY_AGENTS: 429,

  INTERNAL_ERROR: 500,
  ATS_TEMPORARY_FAILURE: 502,
  ATK_TEMPORARY_FAILURE: 502,
  DNS_TEMPORARY_FAILURE: 502,
  PEER_UNREACHABLE: 502,
  PUBLISH_FAILED: 502,
  UNAVAILABLE: 503,
  NOT_CONNECTED: 503,
  EARLIER_MESSAGE_DEFERRED: 503,
  NOT_CONFIGURED: 503,
  DEADLINE_EXCEEDED: 504,
  NO_RESPONSE_YET: 504,
} as const;

export type ErrorCode = keyof typeof ERROR_STATUS;

/** An error as plain data, which is how it crosses RPC and how it is sent as a response body. */
export interface Problem {
  error: ErrorCode;
  /** What is wrong and what to do. */
  detail: string;
  /** Seconds; also sent as the Retry-After header. */
  retry_after?: number;
  /** On a replay: whether we hold this very content. False on a 503 that came before any mailbox. */
  stored?: boolean;
  /** On a full mailbox or storage: the message would not fit an empty one either, so waiting cannot help. */
  too_large?: true;
  /** On a limit: the party whose share of it is full, when others still have room. */
  share?: string;
  /** On a timestamp error: our clock, in Unix seconds. */
  server_time?: number;
  /** On a wait that ended with no response: the request's. */
  nonce?: string;
  /** On ACP's routes: the message that was too large, or that got no reply. */
  failed_message_id?: string;
}

/** The one error family: a request that we decline, with a stable code. */
export class Refusal extends Error {
  readonly problem: Problem;

  constructor(error: ErrorCode, detail: string, extra: Omit<Problem, "error" | "detail"> = {}) {
    super(detail);
    this.name = "Refusal";
    this.problem = { error, detail, ...extra };
  }

  get code(): ErrorCode {
    return this.problem.error;
  }

  static from({ error, detail, ...extra }: Problem): Refusal {
    return new Refusal(error, detail, extra);
  }
}

/** Whether a sender should try again later. 451 is the reference server's "try later". */
export function isTemporary(status: number): boolean {
  return status === 408 || status === 429 || status === 451 || status >= 500;
}

/** Whether the message will be sent again, so that later ones must not overtake it. */
export function defers({ error }: Problem): boolean {
  return isTemporary(ERROR_STATUS[error]) && error !== "DEADLINE_EXCEEDED";
}

/** Quotes someone else's text for an error's detail, cut to a readable length. */
export function quote(text: string, limit = 80): string {
  return JSON.stringify(text.length > limit ? `${text.slice(0, limit)}…` : text);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
