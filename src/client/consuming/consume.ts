/** Gives plain messages to the program's handler. One on which it throws comes again, and in the end is a dead letter. */
import { messageOf } from "../../errors.ts";
import type { MailKind } from "../../provider/lease-terms.ts";
import { KINDS } from "../../provider/lease-terms.ts";
import { list, oneOf } from "../arguments.ts";
import { AgentpostError } from "../error.ts";
import { kindOf } from "../mailbox/kinds.ts";
import type { IntakeParts } from "../mailbox/leases/intake.ts";
import type { Job } from "../mailbox/leases/keeper.ts";
import { Pool } from "../mailbox/leases/pool.ts";
import type { Message } from "../message.ts";
import type { Sealer } from "../sealer.ts";
import type { Abortable } from "../transport/transport.ts";

/** Seconds before a message comes again. The pause doubles with each delivery. */
const PAUSE = { first: 0.5, longest: 300 };

export interface LeasedMessage extends Message {
  /** 1 the first time. */
  deliveries: number;
  /** Aborts when the loop stops, or the message has gone to another worker. */
  signal: AbortSignal;
}

/** To return acknowledges the message. */
export type MessageHandler = (message: LeasedMessage) => unknown;

export interface ConsumeOptions extends Abortable {
  /** Messages handled at once. Default 8. */
  concurrency?: number;
  /** Across all workers, one message at a time of each `sender`, of each `context`, or of the whole `mailbox`. */
  order?: "none" | "sender" | "context" | "mailbox";
  /** After this many, a message is a dead letter. Default 5; with null, never. */
  maxDeliveries?: number | null;
  /** Default: `message`. */
  types?: readonly MailKind[];
}

const kind = oneOf(KINDS);

export const CONSUME_OPTIONS = {
  order: oneOf(["none", "sender", "context", "mailbox"]),
  types: (value: unknown, name: string) => list(value).map((item, at) => kind(item, `${name}[${at}]`)),
};

interface Parts extends IntakeParts {
  sealer: Sealer;
  worker: string;
}

async function handle({ sealer, report }: Parts, handler: MessageHandler, job: Job): Promise<number | undefined> {
  const { deliveries, cancel } = job;
  const { message } = await sealer.open(job);
  try {
    return void (await job.begin(() => handler({ ...message, deliveries, signal: cancel.signal })));
  } catch (cause) {
    cancel.signal.throwIfAborted();
    const detail = `The handler failed on delivery ${deliveries} of message ${message.id} from ${message.from}: ${messageOf(cause)}`;
    report(new AgentpostError("HANDLER_FAILED", detail, { nonce: message.nonce, cause }));
    return Math.min(PAUSE.first * 2 ** (deliveries - 1), PAUSE.longest);
  }
}

export function consume(parts: Parts, handler: MessageHandler, options: ConsumeOptions): Promise<void> {
  const { signal, order = "none", maxDeliveries: max_deliveries = null, types = ["message"] } = options;
  const concurrency = order === "mailbox" ? 1 : (options.concurrency ?? 8);
  const work = async (job: Job): Promise<number | undefined> => {
    const delay = await handle(parts, handler, job);
    return delay !== undefined && job.deliveries >= (max_deliveries ?? Infinity) ? 0 : delay;
  };
  return new Pool(
    parts,
    {
      terms: { worker: parts.worker, types, order, max_deliveries },
      interest: { key: undefined, takes: (envelope) => types.includes(kindOf(envelope)) },
      isStream: order === "none",
      concurrency,
      signal,
    },
    work,
  ).run();
}
