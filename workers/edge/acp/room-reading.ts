/** The two views of a room's log: stamped, as existing clients expect, and with each message's text untouched. */
import { z } from "zod";
import type { Env } from "../../../durable-objects/env.ts";
import { roomAt } from "../../../durable-objects/env.ts";
import type { Cursor, Entry, LogPage } from "../../../durable-objects/room/log.ts";
import { parseVerbatim, write } from "../../../src/acp/json-text.ts";
import { SECOND, toIso } from "../../../src/time.ts";
import { jsonText } from "../../responses.ts";
import { eventStream, type ServerEvent } from "../http/event-stream.ts";
import { cursorId, upTo } from "../http/schemas.ts";
import { dial, Watch } from "../http/watch.ts";
import { orAbsent, waitSeconds } from "./request.ts";

const MAX_PAGE = 1000;

export const afterSeq = z.object({ after_seq: orAbsent(cursorId) });

export const polling = afterSeq.extend({
  since: z.coerce.number().default(0),
  after_id: orAbsent(z.string().max(256)),
  limit: upTo(0, MAX_PAGE).transform(Math.floor).default(0),
  wait: waitSeconds,
});

function stamped({ text, id, seq, ts }: Entry): string {
  return write({ ...parseVerbatim(text), id, seq, ts });
}

function untouched({ text, seq, ts }: Entry): string {
  return `{"seq":${seq},"received_at":"${toIso(ts)}","message":${text}}`;
}

function watchRoom(env: Env, key: string): Watch {
  return new Watch(() => dial(env.ROOM.getByName(key), "/watch"));
}

function hasNews({ entries, trimmed }: LogPage): boolean {
  return entries.length > 0 || trimmed;
}

export async function poll(env: Env, key: string, query: z.output<typeof polling>): Promise<Response> {
  const { after_seq, after_id, since, limit, wait } = query;
  const stampedCursor: Cursor = after_id === undefined ? { since } : { afterId: after_id };
  const cursor = after_seq === undefined ? stampedCursor : { afterSeq: after_seq };
  const read = (): Promise<LogPage> => roomAt(env, key).read(cursor, limit || 50);
  const page = await watchRoom(env, key).once(Date.now() + wait * SECOND, read, hasNews);
  const { entries, trimmed, missed } = page;
  const rest = JSON.stringify({
    count: entries.length,
    last_id: entries.at(-1)?.id ?? after_id ?? null,
    last_seq: page.lastSeq,
    server_seq: page.headSeq,
    ...(trimmed && { trimmed, missed }),
  });
  const messages = entries.map(after_seq === undefined ? stamped : untouched);
  return jsonText(`{"messages":[${messages.join(",")}],${rest.slice(1)}`);
}

function eventsOf({ entries, missed }: LogPage): ServerEvent[] {
  const events = entries.map((entry) => ({ id: entry.seq, data: untouched(entry) }));
  return missed ? [{ event: "missed", data: JSON.stringify({ missed }) }, ...events] : events;
}

export async function stream(env: Env, key: string, after: number): Promise<Response> {
  const watch = watchRoom(env, key);
  let cursor = after;
  const read = async (): Promise<LogPage> => {
    const page = await roomAt(env, key).read({ afterSeq: cursor }, MAX_PAGE);
    cursor = page.lastSeq;
    return page;
  };
  return eventStream(eventsOf(await read()), {
    next: async (deadline) => eventsOf(await watch.until(deadline, read, hasNews)),
    close: () => watch.close(),
  });
}
