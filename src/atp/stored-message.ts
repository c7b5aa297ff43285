import { toBase64 } from "../bytes.ts";
import { toIso } from "../time.ts";
import type { JsonObject } from "./json.ts";
import type { Body, Verdicts } from "./mail.ts";

/** A message in a mailbox. */
export interface StoredMessage extends Verdicts {
  id: number;
  receivedAt: number;
  body: Body;
}

/** What a reader is told beside the envelope. If that was converted for it, the signed form is here. */
export function metaOf({ body, receivedAt, ...rest }: StoredMessage, asCbor: boolean): JsonObject {
  const meta = { ...rest, received_at: toIso(receivedAt) };
  if (typeof body === "string") return asCbor ? { ...meta, json: body } : meta;
  return asCbor ? meta : { ...meta, cbor: toBase64(new Uint8Array(body)) };
}
