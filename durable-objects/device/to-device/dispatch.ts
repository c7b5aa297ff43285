/** Does what each type of mail calls for: a request becomes an ASK, and a message a TELL. */
import { parseEnvelope } from "../../../src/atp/envelope.ts";
import type { JsonObject } from "../../../src/atp/json.ts";
import { mailContent } from "../../../src/muacp/from-atp.ts";
import type { MuacpMessage } from "../../../src/muacp/message.ts";
import { errorPayload, type Fault, faultIn, responsePayload } from "../../../src/muacp/to-atp.ts";
import { isListed } from "../../../src/provider/sender-policy.ts";
import { SECOND } from "../../../src/time.ts";
import type { Connection } from "../connection/connection.ts";
import type { Answers } from "../from-device/answers.ts";
import { Delivery, type DeliveryParts } from "./delivery.ts";

const UNANSWERED: Fault = { code: "ERR_TIMEOUT", message: "The device did not answer." };

interface Parts extends DeliveryParts {
  answers: Answers;
  /** Undefined if no feature takes it. */
  offer(delivery: Delivery): Promise<void> | undefined;
}

export class Dispatcher {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves when the message may be acknowledged. Rejects if it must stay in the mailbox. */
  async dispatch(connection: Connection, id: number, fields: JsonObject): Promise<void> {
    const { answers, offer } = this.#parts;
    const envelope = parseEnvelope(fields);
    if (envelope.type === "response") return answers.settleWithResponse(envelope.inReplyTo ?? "", envelope.payload);
    const delivery = new Delivery(connection, id, envelope, this.#parts);
    if (envelope.type === "request") return this.#deliverRequest(delivery);
    return offer(delivery) ?? this.#deliverMessage(delivery);
  }

  async #deliverRequest(delivery: Delivery): Promise<void> {
    const { timestamp, payload } = delivery.envelope;
    const deadline =
      typeof payload.timeout === "number" ? (timestamp + payload.timeout) * SECOND : Number.POSITIVE_INFINITY;
    const blocked = this.#checkSender(delivery);
    const inTime = (): MuacpMessage | undefined => (Date.now() < deadline ? this.#compose(delivery) : undefined);
    const answer = blocked ? undefined : await delivery.connection.conversations.send(inTime, deadline);
    // Past its deadline the requester's own server has reported the time-out.
    if (!answer && Date.now() >= deadline) return;
    const refused = await delivery.respond(answer ? responsePayload(answer) : errorPayload(blocked ?? UNANSWERED));
    if (!answer || !refused) return;
    const message = `The device's answer was refused. ${refused.message}`;
    await delivery.respond(errorPayload({ code: "ERR_MALFORMED", message }));
  }

  async #deliverMessage(delivery: Delivery): Promise<void> {
    const blocked = this.#checkSender(delivery);
    const answer = blocked ? undefined : await delivery.connection.conversations.send(() => this.#compose(delivery));
    const fault = blocked ?? (answer && faultIn(answer));
    // A notice never bounces, or two devices could answer each other for ever.
    if (fault && !("notice" in delivery.envelope.payload)) await delivery.bounce(fault);
  }

  #checkSender({ envelope: { from } }: Delivery): Fault | undefined {
    const { postmaster, settings, address } = this.#parts.account;
    if (from.mailbox === postmaster || isListed(settings.accept_from, from.mailbox)) return undefined;
    return { code: "SENDER_BLOCKED", message: `${address} does not take mail from ${from.mailbox}.` };
  }

  #compose(delivery: Delivery): MuacpMessage | undefined {
    const { framing } = this.#parts.account.settings;
    return delivery.compose(mailContent(delivery.envelope.payload, delivery.sender, framing));
  }
}
