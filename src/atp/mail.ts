import { type Bytes, sha256, toBase64, utf8Length } from "../bytes.ts";
import { toCbor, withMembers } from "../cbor/edit.ts";
import { readCbor } from "../cbor/read.ts";
import { Refusal } from "../errors.ts";
import { SECOND } from "../time.ts";
import type { DomainName } from "./address.ts";
import type { CanonicalForm } from "./canonical.ts";
import { type Envelope, MAX_MESSAGE_BYTES, type MessageType, parseEnvelope } from "./envelope.ts";
import type { JsonObject } from "./json.ts";
import { type Topic, topicOf } from "./subscription.ts";

/** What routing needs to know of a message, so that its body is not parsed again. Stored: fields only grow. */
export interface Summary {
  /** Mailboxes: `name@domain`, without a tag. `recipients[0]` is `to`. */
  sender: string;
  recipients: string[];
  nonce: string;
  type: MessageType;
  timestamp: number;
  keyId: string;
  /** Equal for two attempts at one message, and different for other content under the same nonce. */
  digest: string;
  size: number;
  wantsReceipt?: true;
  /** Of a request with a timeout, in milliseconds (ATP §7.2.2). */
  deadline?: number;
  /** Of a response. */
  inReplyTo?: string;
  topic?: Topic;
  contextId?: string;
}

/** A whole signed message: JSON text, or CBOR. It stays in the encoding in which it was signed. */
export type Body = string | ArrayBuffer;

/** A message that we signed or verified, in the form that is stored, sent and read. */
export interface Mail extends Summary {
  body: Body;
}

/** How a message's sender was authenticated. */
export interface Verdicts {
  ats: "pass" | "neutral";
  atk: "pass";
  /** Whether the resolver validated both records. */
  dnssec: boolean;
}

/** Verified mail on its way into a mailbox. */
export interface Inbound {
  mail: Mail;
  verdicts: Verdicts;
  /** It comes from an outbox here under our own signature, so it cannot be someone's replay. */
  signedHere?: boolean | undefined;
  /** For mail from an outbox of the same tenant: the party that is charged for it there. */
  chargedTo?: string | undefined;
  /** Set on delivery: a recipient had no room for that party, and has taken the sender's. */
  overdrawn?: boolean;
}

export function tooLarge(what: string): Refusal {
  const detail = `${what} is over the limit of ${MAX_MESSAGE_BYTES} bytes. Split it, or send a link to the data.`;
  return new Refusal("MESSAGE_TOO_LARGE", detail);
}

export async function digestOf(content: Bytes): Promise<string> {
  return toBase64((await sha256(content)).subarray(0, 18));
}

export async function toMail(
  envelope: Envelope,
  form: CanonicalForm,
  keyId: string,
  signature: JsonObject,
): Promise<Mail> {
  const body = form.withSignature(signature);
  const size = typeof body === "string" ? utf8Length(body) : body.byteLength;
  if (size > MAX_MESSAGE_BYTES) throw tooLarge(`The message, ${size} bytes as signed,`);
  const mail: Mail = {
    sender: envelope.from.mailbox,
    recipients: envelope.recipients.map((recipient) => recipient.mailbox),
    nonce: envelope.nonce,
    type: envelope.type,
    timestamp: envelope.timestamp,
    keyId,
    digest: await digestOf(form.content),
    size,
    body,
  };
  const { type, payload, timestamp, inReplyTo } = envelope;
  if (payload.ack_required === true) mail.wantsReceipt = true;
  if (type === "request" && typeof payload.timeout === "number") {
    mail.deadline = Math.max(0, Math.min(Math.ceil((timestamp + payload.timeout) * SECOND), Number.MAX_SAFE_INTEGER));
  }
  if (type === "response" && inReplyTo !== undefined) mail.inReplyTo = inReplyTo;
  if (typeof envelope.fields.context_id === "string") mail.contextId = envelope.fields.context_id;
  const topic = topicOf(envelope);
  if (topic) mail.topic = topic;
  return mail;
}

export function envelopeOf({ body }: Pick<Mail, "body">): Envelope {
  const item = typeof body === "string" ? undefined : readCbor(new Uint8Array(body));
  const { signature: _signature, ...fields } = (item ? item.view : JSON.parse(body as string)) as JsonObject;
  return parseEnvelope(fields, item && withMembers(item.bytes, { signature: undefined }));
}

/** The message as JSON text, converted if need be. A converted message's signature cannot be checked. */
export function jsonOf(body: Body): string {
  return typeof body === "string" ? body : JSON.stringify(readCbor(new Uint8Array(body)).view);
}

export function cborOf(body: Body): Bytes {
  return typeof body === "string" ? toCbor(JSON.parse(body)) : new Uint8Array(body);
}

/** The domain of a normalised address. */
export function domainOf(mailbox: string): DomainName {
  return mailbox.slice(mailbox.indexOf("@") + 1) as DomainName;
}

export function nameOf(mailbox: string): string {
  return mailbox.slice(0, mailbox.indexOf("@"));
}

export function domainsOf(mailboxes: string[]): DomainName[] {
  return [...new Set(mailboxes.map(domainOf))];
}
