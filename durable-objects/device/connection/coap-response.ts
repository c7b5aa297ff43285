/** Reads the µACP answer out of a device's CoAP response. */
import { CoapError } from "../../../src/coap/error.ts";
import { Code, codeText, isSuccess, type Message } from "../../../src/coap/message.ts";
import { errorContent } from "../../../src/muacp/from-atp.ts";
import {
  type Content,
  type ErrorName,
  MuacpError,
  type MuacpMessage,
  malformed,
  SUCCESS,
} from "../../../src/muacp/message.ts";
import { readProtected } from "../../../src/muacp/validation.ts";

const BY_COAP_CODE: Record<number, ErrorName> = {
  [Code.Unauthorized]: "ERR_FORBIDDEN",
  [Code.Forbidden]: "ERR_FORBIDDEN",
  [Code.RequestEntityTooLarge]: "ERR_RESOURCE_EXHAUSTED",
  [Code.TooManyRequests]: "ERR_RESOURCE_EXHAUSTED",
  [Code.ServiceUnavailable]: "ERR_RESOURCE_EXHAUSTED",
};

/** Undefined when the device has taken an ASK, and will answer it with a request of its own. */
export function answerIn(response: Message, { verb, correlation }: MuacpMessage): Content | undefined {
  if (!isSuccess(response)) {
    throw new MuacpError(
      BY_COAP_CODE[response.code] ?? "ERR_INTERNAL",
      `The device answered ${codeText(response.code)}.`,
    );
  }
  if (response.payload.length === 0) return verb === "ASK" ? undefined : SUCCESS;
  const answer = readProtected(response.payload);
  if (answer.verb === "TELL" && answer.correlation === correlation) return answer;
  throw malformed("The device's answer is not a TELL with the same Correlation ID.");
}

export interface Answer extends Content {
  /** The error is our own account of a failure, and not a TELL of the device. */
  isFailure?: true;
}

/** A failure to send a message, or to read its response, as an Error TLV. */
export function failureAsAnswer(error: unknown): Answer {
  if (error instanceof MuacpError) return { ...errorContent(error.code, error.message), isFailure: true };
  if (!(error instanceof CoapError)) throw error;
  const code = error.reason === "too-large" ? "ERR_RESOURCE_EXHAUSTED" : "ERR_MALFORMED";
  return { ...errorContent(code, error.message), isFailure: true };
}
