import type { Bytes } from "../bytes.ts";
import { toBase64 } from "../bytes.ts";
import { arrayOf, toCbor, withMembers } from "../cbor/edit.ts";
import { toIso } from "../time.ts";
import type { JsonObject } from "./json.ts";
import type { Body, Verdicts } from "./mail.ts";
import { cborOf, jsonOf } from "./mail.ts";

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

/** A message with the fields that go beside it in an answer or a frame. */
export type Enclosed = [fields: JsonObject, message: StoredMessage];

/** Mail in the reader's encoding goes out byte for byte. */
export function deliveryJson([fields, message]: Enclosed): string {
  const beside = JSON.stringify({ ...fields, id: message.id, meta: metaOf(message, false) });
  return `${beside.slice(0, -1)},"envelope":${jsonOf(message.body)}}`;
}

export function deliveryCbor([fields, message]: Enclosed): Bytes {
  return withMembers(toCbor({ ...fields, id: message.id, meta: metaOf(message, true) }), {
    envelope: cborOf(message.body),
  });
}

/** The fields, and last the deliveries as `messages`. */
export function deliveriesJson(fields: object, deliveries: Enclosed[]): string {
  return `${JSON.stringify({ ...fields, messages: [] }).slice(0, -2)}${deliveries.map(deliveryJson).join(",")}]}`;
}

export function deliveriesCbor(fields: object, deliveries: Enclosed[]): Bytes {
  return withMembers(toCbor(fields), { messages: arrayOf(deliveries.map(deliveryCbor)) });
}
