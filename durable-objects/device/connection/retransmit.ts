/** Sends a CoAP request again and again until it has an outcome. */
import type { Message } from "../../../src/coap/message.ts";
import { SECOND } from "../../../src/time.ts";
import type { MissWatch } from "./missed-requests.ts";
import { withTimeout } from "./timeout.ts";

/** It doubles with each attempt, so that a device which is slow and talkative gets few copies. */
const PATIENCE = { first: SECOND, most: 8 * SECOND };

export interface CoapClient {
  readonly closed: AbortSignal;
  request(request: Message, over: AbortSignal, watch?: MissWatch): Promise<Message>;
}

interface Transmission<Value> {
  request: Message;
  /** How long to wait after each attempt. */
  waits: number[];
  deadline: number;
  /** Whether it is also sent again when the device speaks without having answered. */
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
    const patience = Math.min(PATIENCE.first * 2 ** attempts, PATIENCE.most);
    const number = ++attempts;
    const onMissed = (): void => {
      if (number === attempts && !isTaken) attempt();
    };
    const watch = whenMissed ? { patience, onMissed } : undefined;
    client.request(request, over.signal, watch).then(onResponse).catch(outcome.reject);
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
