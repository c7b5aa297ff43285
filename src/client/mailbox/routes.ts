/** The mailbox's routes. */
import { ATP_PATH } from "../../atp/capabilities.ts";
import type { Delivery, Envelope, Meta } from "../message.ts";
import type { Call, Transport } from "../transport/transport.ts";

export interface Page {
  deliveries: Delivery[];
  lastId: number;
  missed: number;
}

/** Seconds for which the provider holds a call open. NATs and proxies often drop a connection idle for longer. */
export const LONG_POLL = 25;
export const LONG_POLL_PATIENCE = LONG_POLL + 15;
export const PAGE_SIZE = 100;

const OPTIONAL_FIELDS = ["cc", "in_reply_to", "task_id", "context_id", "routing"];

/** The provider keeps a null that was signed. It means that the field is absent, and `Envelope` has it so. */
function withoutNulls(signed: Envelope): Envelope {
  const fields: Record<string, unknown> = { ...signed };
  for (const name of OPTIONAL_FIELDS) if (fields[name] === null) delete fields[name];
  return fields as unknown as Envelope;
}

export async function readPage(transport: Transport, call: Call): Promise<Page> {
  type Answer = { messages: Envelope[]; meta: Meta[]; last_id: number; missed: number };
  const { messages, meta, last_id, missed } = await transport.json<Answer>("GET", `${ATP_PATH}/messages`, call);
  const deliveries = meta.map((entry, index) => ({
    id: entry.id,
    meta: entry,
    envelope: withoutNulls(messages[index] as Envelope),
  }));
  return { deliveries, lastId: last_id, missed };
}

/** It gives up soon, because a stopping agent waits for it and a lost acknowledgement costs only a repeat. */
export async function acknowledge(transport: Transport, through: number): Promise<void> {
  await transport.json("POST", "/v1/ack", { body: { through }, idempotent: true, retryFor: 2, patience: 10 });
}
