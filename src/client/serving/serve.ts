/** The workers that take requests from the mailbox, until serving stops or one of them fails. */
import type { OnError } from "../error.ts";
import type { Reader } from "../mailbox/reader.ts";
import type { Delivery } from "../message.ts";
import type { Sealer } from "../sealer.ts";
import type { Sender } from "../sending/sender.ts";
import { onAbort } from "../transport/abort.ts";
import type { Abortable } from "../transport/transport.ts";
import { type Handler, HandlerRunner } from "./handler.ts";
import { isForServing, Responder } from "./responder.ts";
import { ResponseSender } from "./response-sender.ts";

export interface ServeOptions extends Abortable {
  /** Requests handled at once. Default 8. With 1 they are handled in order. */
  concurrency?: number;
  /** Seconds that a handler may take, if the caller's deadline is not sooner. Default 300. */
  timeout?: number;
}

interface Parts {
  reader: Pick<Reader, "join" | "backlogThrough">;
  sender: Sender;
  sealer: Sealer;
  now(): number;
  report: OnError;
}

function responderFor(
  { reader, sender, sealer, now, report }: Parts,
  handler: Handler,
  timeout: number,
  stop: AbortSignal,
): Responder {
  const runner = new HandlerRunner({ handler, timeout, stop, now, report });
  const responses = new ResponseSender({ sender, sealer, stop });
  return new Responder({ reader, sender, sealer, runner, responses, stop, report });
}

export async function serve(parts: Parts, handler: Handler, options: ServeOptions): Promise<void> {
  const { signal, concurrency = 8, timeout = 300 } = options;
  const stop = new AbortController();
  const release = onAbort(signal, () => stop.abort());
  const consumer = parts.reader.join(isForServing, stop.signal);
  const responder = responderFor(parts, handler, timeout, stop.signal);
  const failures: unknown[] = [];
  const handling = new Set<Promise<void>>();
  const fail = (error: unknown): void => {
    if (!stop.signal.aborted) failures.push(error);
    stop.abort();
  };
  /** Resolves when the worker is free again, which may be before the request is settled. */
  const handle = (delivery: Delivery): Promise<void> =>
    new Promise((free) => {
      const handled = responder
        .handle(delivery, free)
        .then(() => consumer.settle(delivery), fail)
        .finally(() => {
          handling.delete(handled);
          free();
        });
      handling.add(handled);
    });
  const work = async (): Promise<void> => {
    for (let delivery = await consumer.next(); delivery; delivery = await consumer.next()) await handle(delivery);
  };
  await Promise.all(Array.from({ length: concurrency }, () => work().catch(fail)));
  await Promise.all(handling);
  release();
  await consumer.close();
  if (failures.length > 0) throw failures[0];
}
