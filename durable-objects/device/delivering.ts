/** Takes one message of the mailbox to the device, and tells its sender what must be told. */
import { sha256 } from "@noble/hashes/sha2.js";
import { POSTMASTER } from "../../src/atp/address.ts";
import { type Envelope, parseEnvelope } from "../../src/atp/envelope.ts";
import type { JsonObject } from "../../src/atp/json.ts";
import { toBase64Url, utf8 } from "../../src/bytes.ts";
import { defers, Refusal } from "../../src/errors.ts";
import { endsSubscription, eventContent, mailContent } from "../../src/muacp/from-atp.ts";
import type { Content, MuacpMessage } from "../../src/muacp/message.ts";
import { bouncePayload, errorPayload, type Fault, faultIn, responsePayload } from "../../src/muacp/to-atp.ts";
import { log } from "../../src/provider/log.ts";
import { isListed } from "../../src/provider/sender-policy.ts";
import { SECOND } from "../../src/time.ts";
import { submit } from "./errands.ts";
import type { Followed } from "./following.ts";
import type { Session } from "./session.ts";
import type { DeviceState } from "./state.ts";

interface Job {
  state: DeviceState;
  session: Session;
  /** In the mailbox. */
  id: number;
  envelope: Envelope;
}

const UNANSWERED: Fault = { code: "ERR_TIMEOUT", message: "The device did not answer." };

/** The header is stored before it is sent: QoS 1 repeats it after a reconnect, and the others are never sent twice. */
function compose({ state, session, id, envelope }: Job, what: Content, correlation?: number): MuacpMessage | undefined {
  const { qos } = state.record.settings;
  const before = state.deliveries.find(id);
  if (before && qos !== 1) return undefined;
  const header = before ?? state.deliveries.add(id, state.takeSequence(), correlation ?? session.freeCorrelation());
  const verb = envelope.type === "request" ? "ASK" : "TELL";
  return { ...what, sequence: header.sequence, correlation: header.correlation, qos, verb, flags: 0 };
}

function senderFor({ state, envelope }: Job): string | undefined {
  return state.capabilities.readsAddress ? envelope.from.text : undefined;
}

function composeMail(job: Job): MuacpMessage | undefined {
  return compose(job, mailContent(job.envelope.payload, senderFor(job), job.state.record.settings.framing));
}

/** Under a nonce that is the same each time, so that a repeated delivery cannot answer twice. Gives any refusal. */
async function writeBack({ state, session, id, envelope }: Job, fields: JsonObject): Promise<Refusal | undefined> {
  const nonce = toBase64Url(sha256(utf8(`${state.record.createdAt} ${id} ${envelope.nonce}`)).subarray(0, 18));
  while (session.link.isOpen) {
    try {
      await submit(state, [{ to: envelope.from.text, nonce, ...fields }]);
      return undefined;
    } catch (error) {
      if (!(error instanceof Refusal) || ["UNAUTHORIZED", "AGENT_SUSPENDED", "DOMAIN_SUSPENDED"].includes(error.code))
        throw error;
      if (!defers(error.problem)) {
        log("info", "device_answer_refused", { device: state.address, cause: error.code });
        return error;
      }
      await scheduler.wait(Math.min(error.problem.retry_after ?? 1, 30) * SECOND);
    }
  }
  throw session.link.closed.reason;
}

function refusalOf({ state, envelope: { from } }: Job): Fault | undefined {
  if (from.mailbox === `${POSTMASTER}@${state.record.domain}`) return undefined;
  if (isListed(state.record.settings.accept_from, from.mailbox)) return undefined;
  return { code: "SENDER_BLOCKED", message: `${state.address} does not take mail from ${from.mailbox}.` };
}

async function deliverRequest(job: Job): Promise<void> {
  const { timestamp, payload, nonce } = job.envelope;
  const deadline =
    typeof payload.timeout === "number" ? (timestamp + payload.timeout) * SECOND : Number.POSITIVE_INFINITY;
  const refusal = refusalOf(job);
  const inTime = (): MuacpMessage | undefined => (Date.now() < deadline ? composeMail(job) : undefined);
  const answer = refusal ? undefined : await job.session.converse(inTime, deadline);
  // Past its deadline the requester's own server has reported the time-out.
  if (!answer && Date.now() >= deadline) return;
  const respond = (response: JsonObject): Promise<Refusal | undefined> =>
    writeBack(job, { type: "response", in_reply_to: nonce, payload: response });
  const refused = await respond(answer ? responsePayload(answer) : errorPayload(refusal ?? UNANSWERED));
  if (!answer || !refused) return;
  await respond(
    errorPayload({ code: "ERR_MALFORMED", message: `The device's answer was refused. ${refused.message}` }),
  );
}

async function bounce(job: Job, fault: Fault): Promise<void> {
  await writeBack(job, { payload: bouncePayload(job.envelope.nonce, job.state.address, fault) });
}

async function deliverMessage(job: Job): Promise<void> {
  const { session, envelope } = job;
  const refusal = refusalOf(job);
  const answer = refusal ? undefined : await session.converse(() => composeMail(job));
  const fault = refusal ?? (answer && faultIn(answer));
  // A notice never bounces, or two devices could answer each other for ever.
  if (fault && !("notice" in envelope.payload)) await bounce(job, fault);
}

async function deliverEvent(job: Job): Promise<void> {
  const { state, session, envelope } = job;
  const { from, payload } = envelope;
  const find = (): Followed | undefined => state.following.find(from.mailbox, String(payload.subscription_id));
  const answer = await session.converse(() => {
    const followed = find();
    return (
      followed &&
      compose(job, eventContent(payload, senderFor(job), state.record.settings.framing), followed.correlation)
    );
  });
  const fault = answer && faultIn(answer);
  if (fault && !endsSubscription(payload)) await bounce(job, fault);
  const ended = endsSubscription(payload) && find();
  if (ended) state.following.end(ended.nonce);
}

/** Resolves when the message may be acknowledged. Rejects if it must stay in the mailbox. */
export async function deliver(state: DeviceState, session: Session, id: number, fields: JsonObject): Promise<void> {
  const envelope = parseEnvelope(fields);
  const { type, from, payload, inReplyTo = "" } = envelope;
  const job = { state, session, id, envelope };
  if (type === "response") return state.intake.conclude(inReplyTo, payload);
  if (type === "request") return deliverRequest(job);
  if (type === "event") return deliverEvent(job);
  const isOurs = from.mailbox === `${POSTMASTER}@${state.record.domain}` && payload.notice === "subscriptions_changed";
  return isOurs ? session.observer.reconcile() : deliverMessage(job);
}
