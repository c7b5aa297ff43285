/** A node's events as server-sent events (ACP §8). */
import type { EventFilter, EventPage } from "../../../durable-objects/agent/acp/event-log.ts";
import { asciiEscaped } from "../../../src/acp/json-text.ts";
import { toIso } from "../../../src/time.ts";
import { eventStream, type ServerEvent } from "../http/event-stream.ts";
import type { NodeCall } from "./node-route.ts";
import { lastEventId } from "./request.ts";

/** The Python SDK reads in blocks of this size and decodes each alone, so events are padded and are all ASCII. */
const BLOCK = 512;
const NAMES: Record<string, string> = { status: "acp.task.status", artifact: "acp.task.artifact" };

/** Not part of the sequence: its `seq` is that of the last event before it. */
function marker(type: string, seq: number, more: object = {}): ServerEvent {
  return { id: seq, event: type, data: JSON.stringify({ type, ts: toIso(Date.now()), seq, ...more }) };
}

function toServerEvents({ events, missed, after }: EventPage, opening: ServerEvent[] = []): ServerEvent[] {
  const all = [
    ...opening,
    ...(missed > 0 ? [marker("acp.missed", after + missed, { missed })] : []),
    ...events.map(({ seq, type, json }) => ({ id: seq, event: NAMES[type], data: asciiEscaped(json) })),
  ];
  return all.map((event, index) => (index === all.length - 1 ? { ...event, padding: BLOCK } : event));
}

/** A task's stream ends with the task. */
export async function streamEvents(call: NodeCall, since: number | undefined, filter: EventFilter): Promise<Response> {
  const resumed = lastEventId(call.c);
  let page = await call.node.events(resumed ?? since, filter);
  // The answer that stops an EventSource from reconnecting.
  if (page.ended && resumed !== undefined && page.events.length === 0) return new Response(null, { status: 204 });
  const watch = call.watch();
  const read = async (): Promise<typeof page> => {
    page = await call.node.events(page.lastSeq, filter);
    return page;
  };
  const hasNews = (): boolean => page.events.length > 0 || page.missed > 0 || page.ended;
  return eventStream(toServerEvents(page, [marker("acp.ready", page.after)]), {
    next: async (deadline) => (page.ended ? undefined : toServerEvents(await watch.until(deadline, read, hasNews))),
    close: () => watch.close(),
  });
}
