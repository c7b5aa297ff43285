/** What the relay's routes and the node's both read from a request. */
import { z } from "zod";
import { decodeText } from "../../../src/atp/json.ts";
import { settingsOf } from "../../../src/provider/settings.ts";
import { validate } from "../../../src/validation/validate.ts";
import { readBytes } from "../http/body.ts";
import type { EdgeContext } from "../http/context.ts";
import { cursorId, upTo } from "../http/schemas.ts";

/** Well over a message's limit, so that one that is too large can still be named in the error. */
const MAX_BODY_BYTES = 4 * 1024 * 1024;

export const waitSeconds = upTo(0, 60).default(0);

export async function readText(c: EdgeContext): Promise<string> {
  return decodeText(await readBytes(c, MAX_BODY_BYTES));
}

/** A parameter with no value is as good as none, which is how clients write a cursor that they do not have yet. */
export function orAbsent<Schema extends z.ZodType>(schema: Schema): z.ZodType<z.output<Schema> | undefined> {
  return z.preprocess((value) => value || undefined, schema.optional());
}

export function lastEventId(c: EdgeContext): number | undefined {
  return validate(orAbsent(cursorId), c.req.header("Last-Event-ID"), "Last-Event-ID");
}

/** Links name the host by which the client came. Only the settings know of TLS that ends in front of us. */
export function originOf(c: EdgeContext): string {
  const { origin } = settingsOf(c.env);
  const url = new URL(c.req.url);
  return url.host === new URL(origin).host ? origin : url.origin;
}
