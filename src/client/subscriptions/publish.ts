import type { Sender } from "../sending/sender.ts";
import type { Call } from "../transport/transport.ts";

/** Gives the number of subscriptions that the event goes to. */
export async function publish(
  sender: Sender,
  event: { event_type: string; data: unknown; nonce: string },
  call: Call,
): Promise<number> {
  const { subscriptions } = await sender.post<{ subscriptions: number }>("/v1/events", event, call);
  return subscriptions;
}
