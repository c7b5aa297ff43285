/** Server-sent events. The next events are fetched only when the client has taken the last, so nothing piles up. */
import { problemOf } from "../../../durable-objects/rpc/call.ts";
import { utf8 } from "../../../src/bytes.ts";
import { MINUTE, SECOND } from "../../../src/time.ts";

export interface ServerEvent {
  id?: number | string;
  event?: string;
  data: string;
  /** The length of a comment to follow the event, for a client that reads in whole blocks. */
  padding?: number;
}

export interface EventSupply {
  /** The next events, none at `deadline`, or undefined when there will be no more. */
  next(deadline: number): Promise<ServerEvent[] | undefined>;
  close(): void;
}

const KEEP_ALIVE = 20 * SECOND;
/** A disconnect does not always arrive, so every stream ends. Its client resumes from Last-Event-ID. */
const LIFETIME = 10 * MINUTE;
/** The platform allows one request only so many calls to objects. */
const MAX_FETCHES = 900;

/** For an answer whose parts must each reach the client at once. */
export const UNBUFFERED = {
  "Cache-Control": "no-store, no-transform",
  // Compression would hold them back.
  "Content-Encoding": "identity",
  // So would the buffer of nginx, and of the proxies that follow its header.
  "X-Accel-Buffering": "no",
};

const HEADERS = {
  ...UNBUFFERED,
  "Content-Type": "text/event-stream; charset=utf-8",
  "X-Content-Type-Options": "nosniff",
};

function format({ id, event, data, padding }: ServerEvent): string {
  const lines = data.split(/\r\n|\r|\n/).map((line) => `data: ${line}\n`);
  const comment = padding ? `:${" ".repeat(padding)}\n\n` : "";
  return `${id === undefined ? "" : `id: ${id}\n`}${event ? `event: ${event}\n` : ""}${lines.join("")}\n${comment}`;
}

/** @param first Fetched by the caller, so that a refusal can still be an HTTP error. */
export function eventStream(first: ServerEvent[], supply: EventSupply): Response {
  const end = Date.now() + LIFETIME;
  let fetches = 0;
  let open = true;
  const release = (): void => {
    open = false;
    supply.close();
  };
  const stream = new ReadableStream<Uint8Array>(
    {
      start: (controller) => controller.enqueue(utf8(`retry: 500\n\n${first.map(format).join("")}`)),
      async pull(controller) {
        let events: ServerEvent[] | undefined;
        let last = Date.now() >= end || ++fetches > MAX_FETCHES;
        try {
          events = last ? undefined : await supply.next(Date.now() + KEEP_ALIVE);
        } catch (error) {
          // Not "error", which an EventSource uses for a lost connection.
          events = [{ event: "closed", data: JSON.stringify(problemOf(error)) }];
          last = true;
        }
        if (!open) return;
        if (events) controller.enqueue(utf8(events.map(format).join("") || ": keep-alive\n\n"));
        if (events && !last) return;
        release();
        controller.close();
      },
      cancel: release,
    },
    { highWaterMark: 0 },
  );
  return new Response(stream, { headers: HEADERS });
}
