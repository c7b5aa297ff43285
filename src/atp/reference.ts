/** What the authors' server, 1.0.0a8, refuses as a bad signature although it is valid. */
import { jcs, referenceForm } from "./canonical.ts";
import type { Mail } from "./mail.ts";
import { envelopeOf } from "./mail.ts";

const KNOWN_FIELDS = ["from", "to", "cc", "timestamp", "nonce", "type", "payload", "routing"];

/** Says why, and what the sender can do. Undefined if that server can verify the message. */
export function whyTheReferenceCannotVerify(mail: Mail): string | undefined {
  const { fields } = envelopeOf(mail);
  const dropped = Object.keys(fields).filter((field) => !KNOWN_FIELDS.includes(field));
  const reasons: string[] = [];
  if (dropped.length > 0) {
    const names = dropped.slice(0, 3).join(", ").slice(0, 100).toWellFormed();
    reasons.push(
      `The peer seems to be the ATP reference server, which cannot verify mail that has ${names}. Move that into the payload.`,
    );
  }
  if (referenceForm(fields) !== jcs(fields)) {
    reasons.push(
      "The ATP reference server cannot verify mail with a number as small as 0.00001, or with keys that mix emoji and full-width characters. Send that part as a string.",
    );
  }
  return reasons.join(" ") || undefined;
}
