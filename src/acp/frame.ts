/**
 * A frame is any message in a room. A node that trips over one never moves its cursor past it, so each field that
 * nodes read must have the type that they assume. Other fields are free.
 */
import { checkJson, isObject, type Json, type JsonObject } from "../atp/json.ts";
import { utf8Length } from "../bytes.ts";
import { Refusal } from "../errors.ts";
import { invalid } from "./errors.ts";
import { dumpedLength, parseText } from "./json-text.ts";

export const MAX_FRAME_BYTES = 1_048_576;
const MAX_CARD_BYTES = 65_536;
export const MAX_ID_LENGTH = 128;
export const MAX_NAME_LENGTH = 320;
/** For the `id`, `seq` and `ts` that a poll adds. */
const STAMP_BYTES = 256;
/** No text this short can grow to the limit when it is escaped. */
const SURELY_SMALL = 64_000;

const TEXT_FIELDS = ["type", "from", "role", "status", "sig", "task_id", "context_id", "correlation_id"];
const IDENTITY_FIELDS = ["scheme", "public_key", "sig", "card_sig", "did"];

/** What a room keeps of a frame. */
export interface Frame {
  /** As its sender wrote it. */
  text: string;
  id: string | undefined;
  messageId: string | undefined;
  from: string | undefined;
}

function checkTexts(object: JsonObject, fields: string[], prefix = ""): void {
  for (const field of fields) {
    if (typeof (object[field] ?? "") !== "string") throw invalid(`${prefix}${field} must be a string.`);
  }
}

function checkIdentity(identity: Json | undefined, name: string): void {
  if (identity === undefined || identity === null) return;
  if (!isObject(identity)) throw invalid(`${name} must be an object with scheme, public_key and sig.`);
  checkTexts(identity, IDENTITY_FIELDS, `${name}.`);
  if (identity.card_sig && !identity.did) throw invalid(`${name}.did must come with ${name}.card_sig.`);
}

export function checkCard(card: Json | undefined): JsonObject | null {
  if (card === undefined || card === null) return null;
  if (!isObject(card)) throw invalid("card must be an object.");
  checkTexts(card, ["name"], "card.");
  checkIdentity(card.identity, "card.identity");
  if (utf8Length(JSON.stringify(card)) > MAX_CARD_BYTES) {
    throw new Refusal("MESSAGE_TOO_LARGE", `The card is over the limit of ${MAX_CARD_BYTES} bytes.`);
  }
  return card;
}

function idIn(fields: JsonObject, field: string): string | undefined {
  const value = fields[field] ?? "";
  if ((typeof value === "string" && value.length <= MAX_ID_LENGTH) || Number.isSafeInteger(value)) {
    return String(value) || undefined;
  }
  throw invalid(`${field} must be a string of at most ${MAX_ID_LENGTH} characters.`);
}

/** A node that holds an HMAC secret fails on a signature beyond ASCII, and on a signed time with an offset. */
function checkSignature({ sig, ts }: JsonObject): void {
  if (!sig) return;
  if (!/^[ -~]*$/.test(String(sig))) throw invalid("sig must be an HMAC in hexadecimal.");
  if (typeof ts === "string" && /\d.\d\d[\d:.,]* ?[+-]\d\d/.test(ts.slice(8, 64))) {
    throw invalid(
      "A signed message must write ts in UTC with Z, such as 2026-03-21T07:00:00Z, and not with an offset.",
    );
  }
}

export function tooLarge(limit: number, messageId: string | undefined): Refusal {
  const detail = `The message is over the limit of ${limit} bytes, counted for a room with non-ASCII text as \\uXXXX escapes. Send a link to the data.`;
  return new Refusal("MESSAGE_TOO_LARGE", detail, messageId === undefined ? {} : { failed_message_id: messageId });
}

export function parseFrame(text: string): { frame: Frame; fields: JsonObject } {
  const fields = checkJson(parseText(text));
  if (!isObject(fields)) throw invalid("A message must be a JSON object.");
  const [id, messageId] = [idIn(fields, "id"), idIn(fields, "message_id")];
  checkTexts(fields, TEXT_FIELDS);
  checkIdentity(fields.identity, "identity");
  checkSignature(fields);
  if (!Array.isArray(fields.parts ?? [])) throw invalid("parts must be an array.");
  if (fields.type === "acp.agent_card" || fields.type === "acp.agent_joined") checkCard(fields.card);
  const from = typeof fields.from === "string" ? fields.from : undefined;
  if (from && from.length > MAX_NAME_LENGTH) throw invalid(`from must be at most ${MAX_NAME_LENGTH} characters.`);
  if (text.length > SURELY_SMALL && Math.max(dumpedLength(fields) + STAMP_BYTES, utf8Length(text)) > MAX_FRAME_BYTES) {
    throw tooLarge(MAX_FRAME_BYTES, messageId ?? id);
  }
  return { frame: { text, id, messageId, from }, fields };
}
