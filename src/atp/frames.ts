/** What an agent may send on its WebSocket: JSON in a text frame, or CBOR in a binary one. */
import { type Bytes, utf8Length } from "../bytes.ts";
import { elementsOf, memberOf } from "../cbor/edit.ts";
import { Refusal } from "../errors.ts";
import { MAX_BATCH_ITEMS, MAX_ID_LENGTH, MAX_MESSAGE_BYTES } from "./envelope.ts";
import { batchTooLarge, type Incoming, readIncoming } from "./incoming.ts";
import type { JsonObject } from "./json.ts";
import { checkJson, isObject, parseUnchecked } from "./json.ts";
import { tooLarge } from "./mail.ts";

const MAX_FRAME_BYTES = MAX_MESSAGE_BYTES + 2048;

/** Each has the fields of the route that does the same. */
const CALLS = ["ack", "lease", "extend", "release", "read", "cancel"] as const;

export type Frame =
  | { type: "send"; items: Incoming[]; isList: boolean; respond: boolean }
  | { type: "ack" | "received"; through: number }
  | { type: "call"; call: (typeof CALLS)[number]; fields: JsonObject };

function invalid(detail: string): Refusal {
  return new Refusal("INVALID_FRAME", detail);
}

export function decodeFrame(data: string | ArrayBuffer): Incoming {
  if ((typeof data === "string" ? utf8Length(data) : data.byteLength) > MAX_FRAME_BYTES) throw tooLarge("The frame");
  try {
    return typeof data === "string" ? { value: parseUnchecked(data) } : readIncoming(new Uint8Array(data), true, 1);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw invalid(`A text frame holds JSON, and a binary frame CBOR. ${error.message}`);
  }
}

/** The client's own label for a frame, which its answer repeats. */
export function refOf({ value }: Incoming): string | number | undefined {
  const ref = isObject(value) ? value.ref : undefined;
  if (typeof ref === "string") return ref.length <= MAX_ID_LENGTH ? ref.toWellFormed() : undefined;
  return typeof ref === "number" && Number.isFinite(ref) ? ref : undefined;
}

function parseSend({ message, messages, respond }: JsonObject, cbor: Bytes | undefined): Frame {
  if (isObject(message)) {
    return {
      type: "send",
      items: [{ value: checkJson(message), cbor: cbor && memberOf(cbor, "message") }],
      isList: false,
      respond: respond === true,
    };
  }
  if (!Array.isArray(messages)) throw invalid("A send frame needs message, an object with to and payload.");
  if (messages.length > MAX_BATCH_ITEMS) throw batchTooLarge();
  const list = cbor && memberOf(cbor, "messages");
  const encodings = list && elementsOf(list);
  return {
    type: "send",
    items: messages.map((value, index) => ({ value, cbor: encodings?.[index] })),
    isList: true,
    respond: respond === true,
  };
}

export function parseFrame({ value, cbor }: Incoming): Frame {
  if (!isObject(value)) throw invalid('A frame must be an object, such as {"type": "ack", "through": 1}.');
  const { type, ref: _ref, ...fields } = value;
  const { through, ids, receipts } = fields;
  if (type === "send") return parseSend(value, cbor);
  const call = CALLS.find((known) => known === type);
  if (call && (call !== "ack" || ids || receipts)) return { type: "call", call, fields };
  if (type !== "ack" && type !== "received") throw invalid(`type must be one of send, received, ${CALLS.join(", ")}.`);
  if (typeof through !== "number" || !Number.isSafeInteger(through) || through < 0) {
    throw invalid(`A frame of type ${type} needs through, the id of a message.`);
  }
  return { type, through };
}
