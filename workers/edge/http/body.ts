/** Reads request bodies. Any content type but CBOR means JSON, since curl's default one is wrong for JSON. */
import { type Incoming, readIncoming } from "../../../src/atp/incoming.ts";
import { checkJson } from "../../../src/atp/json.ts";
import type { Bytes } from "../../../src/bytes.ts";
import { namesCbor } from "../../../src/cbor/edit.ts";
import { Refusal } from "../../../src/errors.ts";
import { codingOf, inflate } from "./compression.ts";
import type { EdgeContext } from "./context.ts";
import { holdOf } from "./hold.ts";
import { receiveBody } from "./upload.ts";

const MAX_JSON_BYTES = 1024 * 1024;

function overLimit(limit: number): Refusal {
  return new Refusal("BODY_TOO_LARGE", `The body is over the limit of ${limit} bytes.`);
}

/**
 * Every body is read here, and charged to the request's hold on memory.
 * @param limit Bounds the body as it is sent, whatever the client declares, and again once it is inflated.
 */
export async function readBytes(c: EdgeContext, limit: number, tooLarge = () => overLimit(limit)): Promise<Bytes> {
  const hold = holdOf(c);
  const sent = await receiveBody(c.req.raw, hold, limit, tooLarge);
  const coding = codingOf(c.req.raw, sent);
  const bytes = coding ? await inflate(sent, coding, limit, (length) => hold.resize(sent.length + length)) : sent;
  if (!bytes || bytes.length > limit) throw tooLarge();
  await hold.keep(bytes);
  return bytes;
}

export function isCbor(request: Request): boolean {
  return namesCbor(request.headers.get("Content-Type"));
}

/** An empty body stands for `{}`. */
function parseBody(bytes: Uint8Array, inCbor: boolean): Incoming {
  const { value, cbor } = bytes.length === 0 ? { value: {}, cbor: undefined } : readIncoming(bytes, inCbor);
  return { value: checkJson(value), cbor };
}

export async function readBody(c: EdgeContext, limit = MAX_JSON_BYTES): Promise<Incoming> {
  return parseBody(await readBytes(c, limit), isCbor(c.req.raw));
}

/** For a body that was read under a higher limit than the usual one. */
export function parseJsonBody(bytes: Uint8Array): unknown {
  if (bytes.length > MAX_JSON_BYTES) throw overLimit(MAX_JSON_BYTES);
  return parseBody(bytes, false).value;
}
