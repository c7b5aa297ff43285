/** Runs the program's handler on one request, and gives the payload of the response. */
import { isObject, type JsonObject } from "../../atp/json.ts";
import { messageOf, quote } from "../../errors.ts";
import { SECOND } from "../../time.ts";
import { record } from "../arguments.ts";
import { AgentpostError, type OnError, ResponseError } from "../error.ts";
import type { Job } from "../mailbox/leases/keeper.ts";
import type { Message } from "../message.ts";
import type { PublicKey } from "../sealer.ts";
import { onAbort, within } from "../transport/abort.ts";

export interface IncomingRequest extends Message {
  action: string;
  params: JsonObject;
  /** 1 the first time. More means that a worker died or lost touch while it had this request. */
  deliveries: number;
  /** Aborts when the time for this request is up, serving stops, or the request has gone to another worker. */
  signal: AbortSignal;
}

/** What it returns is the response's `data`. */
export type Handler = (request: IncomingRequest) => unknown;

export function byAction(handlers: Record<string, Handler>): Handler {
  if (Symbol.iterator in record(handlers, "handlers")) {
    throw new AgentpostError("INVALID_OPTION", "handlers must be a plain object. Use Object.fromEntries().");
  }
  return (request) => {
    const handler = Object.hasOwn(handlers, request.action) ? handlers[request.action] : undefined;
    if (handler) return handler(request);
    const known = Object.keys(handlers).join(", ");
    throw new ResponseError("UNKNOWN_ACTION", `There is no action ${quote(request.action)}. There are: ${known}.`);
  };
}

export function errorPayload(code: string, message: string): JsonObject {
  return { status: "error", error: { code, message } };
}

interface Parts {
  handler: Handler;
  /** Seconds that the handler may take. */
  timeout: number;
  /** The provider's time. */
  now(): number;
  report: OnError;
}

export class HandlerRunner {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** @throws Only if the handler throws after its job has been cancelled. */
  async run(message: Message, replyKey: PublicKey | undefined, job: Job): Promise<object> {
    const { action } = message.payload;
    const params = message.payload.params ?? {};
    if (message.unreadable) return this.#decline(message, "UNREADABLE", message.unreadable);
    if (message.sealed && !replyKey)
      return this.#decline(message, "INVALID_REQUEST", "A sealed request needs a reply_key.");
    if (typeof action !== "string" || !isObject(params)) {
      const detail = "A request needs a string in action, and an object in params if it has any.";
      return this.#decline(message, "INVALID_REQUEST", detail);
    }
    const seconds = Math.min(this.#secondsLeft(message), this.#parts.timeout);
    if (seconds <= 0) {
      return this.#decline(message, "DEADLINE_EXCEEDED", "Its deadline passed before it was read. It was not run.");
    }
    return this.#runFor(seconds, { ...message, action, params, deliveries: job.deliveries }, job);
  }

  async #runFor(seconds: number, request: Omit<IncomingRequest, "signal">, job: Job): Promise<object> {
    const stop = job.cancel.signal;
    const { handler } = this.#parts;
    const running = new AbortController();
    const release = onAbort(stop, () => running.abort());
    const run = async (): Promise<object> => {
      const data = await job.begin(() => handler({ ...request, signal: running.signal }));
      return { status: "success", data: data ?? null };
    };
    try {
      const outcome = await within(seconds * SECOND, run());
      if (outcome) return outcome;
      running.abort();
      return this.#decline(request, "DEADLINE_EXCEEDED", "Its handler did not finish in time.");
    } catch (error) {
      stop.throwIfAborted();
      // One that has a nonce came from the handler's own request to someone else, and is not meant for this caller.
      if (error instanceof ResponseError && !error.nonce) return errorPayload(error.code, error.message);
      const detail = `The handler failed on ${quote(request.action)} from ${request.from}: ${messageOf(error)}`;
      this.#parts.report(new AgentpostError("HANDLER_FAILED", detail, { nonce: request.nonce, cause: error }));
      return errorPayload("HANDLER_FAILED", "The agent failed while it handled this request.");
    } finally {
      release();
    }
  }

  /** ATP §7.2.2. A timestamp is rounded down, so its second is counted in full. */
  #secondsLeft({ timestamp, meta, payload: { timeout } }: Message): number {
    const deadline = typeof timeout === "number" ? (timestamp + 1 + timeout) * SECOND : Infinity;
    // Only a dead letter arrives after its deadline, and whoever retried it wants it run.
    return Date.parse(meta.received_at) > deadline ? Infinity : (deadline - this.#parts.now()) / SECOND;
  }

  #decline({ from, nonce }: Message, code: string, detail: string): JsonObject {
    this.#parts.report(
      new AgentpostError(code, `A request from ${from} was answered with an error. ${detail}`, { nonce }),
    );
    return errorPayload(code, detail);
  }
}
