import type { Acknowledgeable, Delivery } from "../message.ts";

interface Source<Entry> {
  next(): Promise<Entry | undefined>;
  finish(entry: Entry): void;
  close(): Promise<void>;
}

/**
 * A loop that comes back for more has handled what it had. A generator cannot tell `break` from an exception, so
 * neither acknowledges.
 */
export async function* iterate<Entry extends Delivery, Item extends object>(
  source: Source<Entry>,
  present: (entry: Entry) => Promise<Item>,
  finishEach = true,
): AsyncGenerator<Acknowledgeable<Item>, void, undefined> {
  try {
    for (let next = await source.next(); next; next = await source.next()) {
      const entry = next;
      let isFinished = false;
      const ack = (): void => {
        if (!isFinished) source.finish(entry);
        isFinished = true;
      };
      yield { ...(await present(entry)), ack };
      if (finishEach) ack();
    }
  } finally {
    await source.close();
  }
}
