import type { JsonObject } from "../atp/json.ts";
import { isTemporary } from "../errors.ts";

export interface ErrorDetails {
  /** The HTTP status, when the provider refused the call. */
  status?: number;
  /** Seconds, from Retry-After. */
  retryAfter?: number;
  /** The whole body of the refusal, or the payload of an error response. */
  body?: JsonObject;
  /** The message that the error is about. Sending again under it cannot make a second copy. */
  nonce?: string;
  cause?: unknown;
}

/** Every failure of the SDK. `code` is the provider's, the other agent's, or one that docs/sdk.md lists. */
export class AgentpostError extends Error {
  override readonly name: string = "AgentpostError";
  readonly code: string;
  readonly status: number | undefined;
  readonly retryAfter: number | undefined;
  readonly body: JsonObject;
  nonce: string | undefined;

  constructor(code: string, message: string, { status, retryAfter, body = {}, nonce, cause }: ErrorDetails = {}) {
    super(message, cause === undefined ? {} : { cause });
    this.code = code;
    this.status = status;
    this.retryAfter = retryAfter;
    this.body = body;
    this.nonce = nonce;
  }

  /** Whether the same call may succeed later. */
  get temporary(): boolean {
    return this.code === "UNREACHABLE" || (this.status !== undefined && isTemporary(this.status));
  }
}

/**
 * An error response. `request` throws one, and a `serve` handler throws one to choose what its caller is told.
 *
 * @example throw new ResponseError("UNKNOWN_CITY", "There is no forecast for Atlantis.");
 */
export class ResponseError extends AgentpostError {
  override readonly name: string = "ResponseError";
}

/** Takes a problem that does not stop the agent. */
export type OnError = (problem: AgentpostError) => void;

export function hasCode(error: unknown, ...codes: string[]): error is AgentpostError {
  return error instanceof AgentpostError && codes.includes(error.code);
}
