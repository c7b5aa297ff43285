/** The requests that make, renew and end a subscription (ATP §7.3.2). */
import { isObject, type JsonObject } from "../../atp/json.ts";
import { dataOf, type Requester } from "../sending/requester.ts";
import type { Abortable } from "../transport/transport.ts";

/** Starts the nonce of each. Their responses are of no use to a later run. */
export const SUBSCRIPTION_NONCE = "subscription.";

interface ControlOptions extends Abortable {
  timeout?: number | undefined;
}

export async function sendControl(
  requester: Requester,
  to: string,
  request: object,
  { timeout = 30, signal }: ControlOptions,
): Promise<JsonObject> {
  const nonce = SUBSCRIPTION_NONCE + crypto.randomUUID();
  const response = await requester.ask(
    { to, type: "request", nonce, payload: { ...request, timeout } },
    timeout,
    signal,
  );
  const data = dataOf(response.payload, nonce);
  return isObject(data) ? data : {};
}

export async function unsubscribe(
  requester: Requester,
  publisher: string,
  id: string,
  options: ControlOptions,
): Promise<void> {
  await sendControl(requester, publisher, { action: "unsubscribe", subscription_id: id }, options);
}
