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
import { type Miss, undelivered } from "./misses.ts";

const UNANSWERED: Fault = { code: "ERR_TIMEOUT", message: "The device did not answer." };
const LATE_RESPONSE: Fault = { code: "ERR_TIMEOUT", message: "The device had stopped waiting for this response." };

interface Parts extends DeliveryParts {
  answers: Answers;
  /** Undefined if no feature takes it. */
  offer(delivery: Delivery): Promise<Miss | undefined> | undefined;
}

export class Dispatcher {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Resolves when the message may be acknowledged, with any miss. Rejects if it must stay in the mailbox. */
  async dispatch(connection: Connection, id: number, fields: JsonObject): Promise<Miss | undefined> {
    const { answers, offer } = this.#parts;
    const envelope = parseEnvelope(fields);
    if (envelope.type === "response") {
      const isInTime = answers.settleWithResponse(envelope.inReplyTo ?? "", envelope.payload);
      // It is stored, and the device still gets it if it repeats its ASK.
      return isInTime ? undefined : { ...LATE_RESPONSE, outcome: "unconfirmed" };
    }
    const delivery = new Delivery(connection, id, envelope, this.#parts);
    if (envelope.type === "request") return this.#deliverRequest(delivery);
    return offer(delivery) ?? this.#deliverMessage(delivery);
  }

  async #deliverRequest(delivery: Delivery): Promise<Miss | undefined> {
    const { timestamp, payload } = delivery.envelope;
    const deadline =
      typeof payload.timeout === "number" ? (timestamp + payload.timeout) * SECOND : Number.POSITIVE_INFINITY;
    const blocked = this.#checkSender(delivery);
    const inTime = (): MuacpMessage | undefined => (Date.now() < deadline ? this.#compose(delivery) : undefined);
    const answer = blocked ? undefined : await delivery.connection.conversations.send(inTime, deadline);
    if (!answer) {
      // Past its deadline the requester's own server has reported the time-out.
      if (Date.now() < deadline) await delivery.respond(errorPayload(blocked ?? UNANSWERED));
      return blocked ?? delivery.unanswered("Its timeout passed before the device could be asked.");
    }
    const refused = await delivery.respond(responsePayload(answer));
    if (refused) {
      const message = `The device's answer was refused. ${refused.message}`;
      await delivery.respond(errorPayload({ code: "ERR_MALFORMED", message }));
    }
    const failure = answer.isFailure && faultIn(answer);
    return failure && undelivered(failure);
  }

  async #deliverMessage(delivery: Delivery): Promise<Miss | undefined> {
    const miss = this.#checkSender(delivery) ?? (await delivery.tell(() => this.#compose(delivery)));
    // A notice never bounces, or two devices could answer each other for ever.
    if (miss && !("notice" in delivery.envelope.payload)) await delivery.bounce(miss);
    return miss;
  }

  #checkSender({ envelope: { from } }: Delivery): Miss | undefined {
    const { postmaster, settings, address } = this.#parts.account;
    if (from.mailbox === postmaster || isListed(settings.accept_from, from.mailbox)) return undefined;
    return undelivered({ code: "SENDER_BLOCKED", message: `${address} does not take mail from ${from.mailbox}.` });
  }

  #compose(delivery: Delivery): MuacpMessage | undefined {
    const { framing } = this.#parts.account.settings;
    return delivery.compose(mailContent(delivery.envelope.payload, delivery.sender, framing));
  }
}
