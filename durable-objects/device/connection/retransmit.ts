/** Sends a CoAP request again and again until it has an outcome. */
import type { Message } from "../../../src/coap/message.ts";
import { withTimeout } from "./timeout.ts";

export interface CoapClient {
  readonly closed: AbortSignal;
  /** @param onMissed Called if the device restarts after it got the request, and before it has responded. */
  request(request: Message, over: AbortSignal, onMissed?: () => void): Promise<Message>;
}

interface Transmission<Value> {
  request: Message;
  /** How long to wait after each attempt. */
  waits: number[];
  deadline: number;
  /** Whether it is also sent again, at once, when a restart of the device has lost it. */
  whenMissed?: boolean;
  /** The caller may resolve it by other means. */
  outcome: PromiseWithResolvers<Value>;
  /** Undefined for a response that is not yet the outcome. */
  read(response: Message): Value | undefined;
}

/** Undefined if time runs out. A late response to an earlier attempt counts as much as one to the latest. */
export async function retransmit<Value>(
  client: CoapClient,
  { request, waits, deadline, whenMissed, outcome, read }: Transmission<Value>,
): Promise<Value | undefined> {
  const over = new AbortController();
  const onClose = (): void => outcome.reject(client.closed.reason);
  let attempts = 0;
  let isTaken = false;
  const onResponse = (response: Message): void => {
    isTaken = true;
    const value = read(response);
    if (value !== undefined) outcome.resolve(value);
  };
  const attempt = (): void => {
    const number = ++attempts;
    const onMissed = (): void => {
      if (number === attempts && !isTaken) attempt();
    };
    client
      .request(request, over.signal, whenMissed ? onMissed : undefined)
      .then(onResponse)
      .catch(outcome.reject);
  };
  client.closed.addEventListener("abort", onClose);
  try {
    for (const wait of waits) {
      attempt();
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
