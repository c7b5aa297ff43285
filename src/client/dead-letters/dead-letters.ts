/** The messages that kept failing. */
import { withoutNulls } from "../mailbox/routes.ts";
import type { Delivery, Message } from "../message.ts";
import type { Sealer } from "../sealer.ts";
import type { Abortable, Transport } from "../transport/transport.ts";

const PATH = "/v1/dead-letters";

export interface DeadLetter extends Message {
  deliveries: number;
  /** When it was set aside, in RFC 3339. */
  deadAt: string;
}

interface Page {
  messages: (Delivery & { deliveries: number; dead_at: string })[];
  next: string | null;
}

export async function listDeadLetters(
  transport: Transport,
  sealer: Sealer,
  { signal, limit = Infinity, after }: Abortable & { limit?: number; after?: number },
): Promise<DeadLetter[]> {
  const letters: DeadLetter[] = [];
  for (let cursor: string | number | null | undefined = after; cursor !== null && letters.length < limit; ) {
    const query = { cursor, limit: Math.min(Math.ceil(limit - letters.length), 100) };
    const page: Page = await transport.json("GET", PATH, { signal, query });
    for (const entry of page.messages) {
      const { message } = await sealer.open(withoutNulls(entry));
      letters.push({ ...message, deliveries: entry.deliveries, deadAt: entry.dead_at });
    }
    cursor = page.next;
  }
  return letters;
}

export async function retryDeadLetter(transport: Transport, id: number, call: Abortable): Promise<{ id: number }> {
  return { id: (await transport.json<{ id: number }>("POST", `${PATH}/${id}/retry`, call)).id };
}

export async function deleteDeadLetter(transport: Transport, id: number, call: Abortable): Promise<void> {
  await transport.json("DELETE", `${PATH}/${id}`, call);
}
