/** Sends a CoAP request again and again until it has an outcome. */
import type { Message } from "../../../src/coap/message.ts";
import { withTimeout } from "./timeout.ts";

export interface CoapClient {
  readonly closed: AbortSignal;
  request(request: Message, over: AbortSignal): Promise<Message>;
}

interface Transmission<Value> {
  request: Message;
  /** How long to wait after each attempt. */
  waits: number[];
  deadline: number;
  /** The caller may resolve it by other means. */
  outcome: PromiseWithResolvers<Value>;
  /** Undefined for a response that is not yet the outcome. */
  read(response: Message): Value | undefined;
}

/** Undefined if time runs out. A late response to an earlier attempt counts as much as one to the latest. */
export async function retransmit<Value>(
  client: CoapClient,
  { request, waits, deadline, outcome, read }: Transmission<Value>,
): Promise<Value | undefined> {
  const over = new AbortController();
  const onClose = (): void => outcome.reject(client.closed.reason);
  const onResponse = (response: Message): void => {
    const value = read(response);
    if (value !== undefined) outcome.resolve(value);
  };
  client.closed.addEventListener("abort", onClose);
  try {
    for (const wait of waits) {
      client.request(request, over.signal).then(onResponse).catch(outcome.reject);
      const left = deadline - Date.now();
      const value = await withTimeout(Math.min(wait, left), outcome.promise);
      if (value !== undefined || left <= wait) return value;
    }
    return undefined;
  } finally {
    client.closed.removeEventListener("abort", onClose);
    over.abort();
  }
}
