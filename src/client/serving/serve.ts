/** Takes requests from the mailbox and answers them, until serving stops or fails. */
import type { MailKind } from "../../provider/lease-terms.ts";
import { kindOf } from "../mailbox/kinds.ts";
import type { IntakeParts } from "../mailbox/leases/intake.ts";
import { Pool } from "../mailbox/leases/pool.ts";
import type { Sealer } from "../sealer.ts";
import type { Sender } from "../sending/sender.ts";
import type { Abortable } from "../transport/transport.ts";
import { type Handler, HandlerRunner } from "./handler.ts";
import { Responder } from "./responder.ts";
import { ResponseSender } from "./response-sender.ts";

const TYPES: MailKind[] = ["request", "response_bounce"];

export interface ServeOptions extends Abortable {
  /** Requests handled at once. Default 8. With 1 they are handled in order. */
  concurrency?: number;
  /** Seconds that a handler may take, if the caller's deadline is not sooner. Default 300. */
  timeout?: number;
  /** A request that this many workers have died on is a dead letter. Default 5; with null, never. */
  maxDeliveries?: number | null;
}

interface Parts extends IntakeParts {
  sender: Sender;
  sealer: Sealer;
  worker: string;
}

export function serve(parts: Parts, handler: Handler, options: ServeOptions): Promise<void> {
  const { transport, sender, sealer, report, worker } = parts;
  const { signal, concurrency = 8, timeout = 300, maxDeliveries: max_deliveries = null } = options;
  const runner = new HandlerRunner({ handler, timeout, now: (): number => transport.now(), report });
  const responder = new Responder({ sealer, runner, responses: new ResponseSender({ sender, sealer }), report });
  return new Pool(
    parts,
    {
      terms: { worker, types: TYPES, order: concurrency < 2 ? "worker" : "none", max_deliveries },
      interest: { key: "serve", takes: (envelope) => TYPES.includes(kindOf(envelope)) },
      concurrency,
      signal,
    },
    async (job, free) => void (await responder.handle(job, free)),
  ).run();
}
