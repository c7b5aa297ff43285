/** Decides what a device's message asks of its agent, and has the agent do it. */
import { checkJson, type JsonObject } from "../../src/atp/json.ts";
import { admit } from "../../src/muacp/conversation.ts";
import { MuacpError, type MuacpMessage, malformed, Tlv, textOf } from "../../src/muacp/message.ts";
import { readPayload } from "../../src/muacp/payload.ts";
import { recipientOf, requestPayload, subscribePayload, unsubscribePayload } from "../../src/muacp/to-atp.ts";
import { isListed } from "../../src/provider/sender-policy.ts";
import { SECOND } from "../../src/time.ts";
import { unwrap } from "../rpc/call.ts";
import { AS_DEVICE } from "./env.ts";
import type { Followed } from "./following.ts";
import type { DeviceState } from "./state.ts";
import { endSubscribers, publish } from "./subscribers.ts";

/** Stored until it is done, and safe to do twice. `replaces` is put back if the agent refuses it (§8.4). */
export type Errand =
  | { kind: "mail"; drafts: JsonObject[]; replaces?: Followed | undefined }
  | { kind: "event"; topic: string; data: JsonObject; nonce: string }
  | { kind: "end"; topic: string };

export interface Plan {
  errand: Errand;
  /** The seconds to wait for a response, if that is the answer. */
  timeout?: number;
}

/** The event type of a notification that has no topic, on an observation of all topics. */
const UNNAMED_TOPIC = "notification";

function peerOf({ record: { settings } }: DeviceState, message: MuacpMessage): { text: string; mailbox: string } {
  const peer = recipientOf(message, settings.default_peer);
  if (isListed(settings.send_to, peer.mailbox)) return peer;
  throw new MuacpError("ERR_FORBIDDEN", `${peer.mailbox} is not in this device's send_to list.`);
}

function unsubscribing({ publisher, subscription }: Followed): JsonObject {
  return { to: publisher, type: "request", nonce: crypto.randomUUID(), payload: unsubscribePayload(subscription) };
}

function planCancel({ following, observations }: DeviceState, { correlation, sequence }: MuacpMessage): Plan {
  const followed = following.all(Date.now()).find((row) => row.correlation === correlation);
  if (followed) {
    admit({ name: "subscriptions", size: 0, collidesWith: followed.sequence }, sequence);
    following.end(followed.nonce);
    return { errand: { kind: "mail", drafts: [unsubscribing(followed)], replaces: followed } };
  }
  const observation = observations.find(correlation);
  if (!observation) throw new MuacpError("ERR_FORBIDDEN", "This device has no subscription with that Correlation ID.");
  observations.remove(correlation);
  return { errand: { kind: "end", topic: observation.topic } };
}

function planObserve(state: DeviceState, message: MuacpMessage, nonce: string, now: number): Plan {
  const { correlation, sequence } = message;
  const publisher = peerOf(state, message).mailbox;
  const all = state.following.all(now);
  const before = all.find((row) => row.correlation === correlation);
  admit({ name: "subscriptions", size: all.length, collidesWith: before?.sequence }, sequence);
  const renews = before?.publisher === publisher;
  const subscription = renews ? before.subscription : crypto.randomUUID();
  const payload = subscribePayload(message, subscription);
  // Until the publisher agrees, a new subscription lasts only as long as its request.
  const expires_at = Math.max(renews ? before.expires_at : 0, now + payload.timeout * SECOND);
  state.following.put({ correlation, sequence, publisher, subscription, nonce, expires_at }, now);
  const drafts = [
    ...(before && !renews ? [unsubscribing(before)] : []),
    { to: publisher, type: "request", nonce, payload },
  ];
  return { errand: { kind: "mail", drafts, replaces: before }, timeout: payload.timeout };
}

function planTell(state: DeviceState, message: MuacpMessage, nonce: string): Plan {
  const named = textOf(message, Tlv.Topic);
  const addressed = message.tlvs.has(Tlv.Address);
  if (named && addressed) throw malformed("A TELL with a topic goes to its subscribers, and takes no address.");
  const observation = addressed ? undefined : state.observations.find(message.correlation);
  const topic = named ?? (observation && (observation.topic || UNNAMED_TOPIC));
  // The device reports it under the topic's own observation too, and that one reaches every subscriber.
  if (named && observation?.topic === "" && state.observations.isConfirmed(named)) {
    return { errand: { kind: "mail", drafts: [] } };
  }
  const payload = readPayload(message);
  if (topic) return { errand: { kind: "event", topic, data: payload, nonce } };
  return { errand: { kind: "mail", drafts: [{ to: peerOf(state, message).text, nonce, payload }] } };
}

/** Changes the subscription tables only once nothing more can be refused here. */
export function plan(state: DeviceState, message: MuacpMessage, nonce: string, now: number): Plan {
  if (message.tlvs.has(Tlv.Cancel)) return planCancel(state, message);
  if (message.verb === "OBSERVE") return planObserve(state, message, nonce, now);
  if (message.verb === "TELL") return planTell(state, message, nonce);
  const payload = requestPayload(message);
  const draft = { to: peerOf(state, message).text, type: "request", nonce, payload };
  return { errand: { kind: "mail", drafts: [draft] }, timeout: payload.timeout };
}

export async function submit({ agent }: DeviceState, drafts: JsonObject[]): Promise<void> {
  // The agent signs what it is given, and an envelope adds levels to a payload that was within the limit alone.
  const submissions = drafts.map((draft) => ({ draft: checkJson(draft) }));
  for (const answer of await agent.submit(AS_DEVICE, submissions)) unwrap(answer);
}

export function carryOut(state: DeviceState, errand: Errand): Promise<void> {
  if (errand.kind === "mail") return submit(state, errand.drafts);
  if (errand.kind === "event") return publish(state, errand.topic, errand.data, errand.nonce);
  return endSubscribers(state, errand.topic, "The device has stopped reporting this topic.");
}
